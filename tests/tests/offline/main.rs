//! Tests of the programs, the manual and the deployment files that need no server. `make check` runs them.

mod alerts;
mod check;
mod dashboards;
mod deployment;
mod manual;
mod preview;
mod producer;
mod security;
mod stack;
