//! The tests in which the proxy answers as ScyllaDB does.

mod cdc;
mod options;
mod tablets;

use strait_tests::proxy::{Distribution, Proxy, Scylla};
use strait_tests::{Case, Must};

const TABLETS: Distribution = Distribution::Tablets(4);

fn scylla_proxy(case: &Case, shards: u16, distribution: Distribution) -> (Proxy, Scylla) {
    let proxy = case.proxy();
    let scylla = proxy.imitate_scylla(&case.database, shards, distribution).must();
    (proxy, scylla)
}
