//! Works out where to dial each node, from the contact points and `addresses`.

use std::net::{IpAddr, SocketAddr};

use strait_pipeline::config::ScyllaSettings;

pub(super) const DEFAULT_PORT: u16 = 9042;

/// The contact points, with those that `addresses` lists replaced. The driver does not translate them.
pub(super) fn contact_points(settings: &ScyllaSettings) -> Vec<String> {
    let translate = |node: &String| {
        let (host, port) = split(node);
        let address = host.parse().ok().map(|ip| SocketAddr::new(ip, port));
        let listed = settings.addresses.iter().find(|(advertised, _)| Some(*advertised) == address);
        listed.map_or(node, |(_, dialled)| dialled).clone()
    };
    settings.nodes.iter().map(translate).collect()
}

/// Where to dial the node that the driver knows as `peer`, as `HOST:PORT`.
///
/// The driver learns only a node's IP address. It adds the port that its control connection has dialled, which may
/// itself be a translated one. So the IP address alone selects the entry, and a node without one gets the port back
/// that was translated.
pub(super) fn dialled(addresses: &[(SocketAddr, String)], peer: SocketAddr) -> String {
    if let Some((_, dialled)) = addresses.iter().find(|(advertised, _)| advertised.ip() == peer.ip()) {
        return dialled.clone();
    }
    let translated = addresses.iter().find(|(_, dialled)| split(dialled).1 == peer.port());
    let port = translated.map_or(peer.port(), |(advertised, _)| advertised.port());
    SocketAddr::new(peer.ip(), port).to_string()
}

/// The DNS names by which the settings call the database's nodes.
pub(super) fn host_names(settings: &ScyllaSettings) -> Vec<String> {
    let all = settings.nodes.iter().chain(settings.addresses.iter().map(|(_, dialled)| dialled));
    let hosts = all.map(|address| split(address).0).filter(|host| host.parse::<IpAddr>().is_err());
    let mut names: Vec<_> = hosts.map(|host| host.trim_end_matches('.').to_owned()).collect();
    names.sort();
    names.dedup();
    names
}

/// Looks `address` up. Like the driver, it prefers IPv4.
pub(super) async fn resolve(address: &str) -> std::io::Result<SocketAddr> {
    let failed =
        |cause: &dyn std::fmt::Display| std::io::Error::other(format!("cannot resolve {address}: {cause}"));
    let found = tokio::net::lookup_host(split(address)).await.map_err(|error| failed(&error))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| failed(&"it has no address"))
}

/// The host and the port of `HOST:PORT`, or of a host alone.
fn split(address: &str) -> (&str, u16) {
    let with_port = address.rsplit_once(':').and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let (host, port) =
        with_port.filter(|_| address.parse::<IpAddr>().is_err()).unwrap_or((address, DEFAULT_PORT));
    (host.trim_matches(['[', ']']), port)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(nodes: &[&str]) -> ScyllaSettings {
        let mut settings = ScyllaSettings::default();
        settings.nodes = nodes.iter().map(|node| (*node).to_owned()).collect();
        settings.add_address("10.0.0.1:9042", "a.example.com:30001").unwrap();
        settings.add_address("[fd00::2]:9042", "[::1]:30002").unwrap();
        settings
    }

    #[test]
    fn a_node_is_dialled_alike_whichever_node_the_driver_heard_of_it_from() {
        let addresses = settings(&[]).addresses;
        for port in [9042, 30001, 30002] {
            let dial = |ip: &str| dialled(&addresses, SocketAddr::new(ip.parse().unwrap(), port));
            assert_eq!(dial("10.0.0.1"), "a.example.com:30001");
            assert_eq!(dial("fd00::2"), "[::1]:30002");
            assert_eq!(dial("10.0.0.3"), "10.0.0.3:9042");
        }
        assert_eq!(dialled(&[], "10.0.0.3:19042".parse().unwrap()), "10.0.0.3:19042");
    }

    #[test]
    fn only_a_contact_point_that_is_listed_is_replaced() {
        let settings = settings(&["10.0.0.1", "fd00::2", "10.0.0.1:9142", "db.example.com.:9042"]);
        assert_eq!(
            contact_points(&settings),
            ["a.example.com:30001", "[::1]:30002", "10.0.0.1:9142", "db.example.com.:9042"]
        );
        assert_eq!(host_names(&settings), ["a.example.com", "db.example.com"]);
    }
}
