//! A server that cannot be reached is named in the error.

use strait_tests::{Case, ClosedPort};

const ITEMS: &str = "items (id int PRIMARY KEY)";

fn an_unreachable_server_is_named(flag: &str) {
    let case = Case::with_table(ITEMS, "");
    let port = ClosedPort::reserve();
    let address = port.address();
    let offsets = case.consumer(&format!("offsets {flag} {address}")).start();
    case.consumer(&format!("run {flag} {address}")).start().wait_for_warning(&address);
    offsets.finish().exited(1).says(&[&address]);
}

#[test]
fn an_unreachable_broker_is_named() {
    an_unreachable_server_is_named("--brokers");
}

#[test]
fn an_unreachable_database_is_named() {
    an_unreachable_server_is_named("--nodes");
}
