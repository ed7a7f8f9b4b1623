//! Keeps generated data out of a cluster that may hold real data, unless the user gives `--force`.

use std::net::IpAddr;

use strait_shared::exit::Failure;

/// Refuses any address that is neither `localhost` nor a loopback IP address. It resolves no names.
pub(super) fn require_loopback<'a>(addresses: impl IntoIterator<Item = &'a str>) -> Result<(), Failure> {
    match addresses.into_iter().map(str::trim).find(|address| !address.is_empty() && !is_loopback(address)) {
        None => Ok(()),
        Some(address) => Err(Failure::Usage(format!(
            "the broker at {address} is not on loopback, so its data may be real; give --force to seed it anyway"
        ))),
    }
}

/// Takes a host, with or without a protocol and a port.
fn is_loopback(address: &str) -> bool {
    let address = address.split_once("://").map_or(address, |(_, rest)| rest);
    let parse_ip = |host: &str| host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
    let host = match address.rsplit_once(':') {
        // The last group of a bare IPv6 address looks like a port.
        Some((host, port)) if port.parse::<u16>().is_ok() && parse_ip(address).is_none() => host,
        _ => address,
    };
    host.eq_ignore_ascii_case("localhost") || parse_ip(host).is_some_and(|ip| ip.to_canonical().is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_broker_off_loopback_is_enough_to_refuse() {
        let local =
            ["127.0.0.1:9092", " localhost", "127.8.0.2", "[::1]:9092", "::1", "SSL://LOCALHOST:1", ""];
        assert!(require_loopback(local).is_ok());
        for other in
            ["192.0.2.1:9092", "kafka", "localhost.example.com:1", "127.0.0.1.example.com", "::1:9092"]
        {
            let refusal = require_loopback(["localhost:9092", other]).unwrap_err().to_string();
            assert!(refusal.contains(other) && refusal.contains("--force"), "{refusal}");
        }
    }
}
