//! The end-to-end tests: one program, because linking is slow, with a module for each subject.

mod avro;
mod backlog;
mod bad_records;
mod check;
mod checkpoints;
mod columns;
mod dead_letters;
mod demo_and_bench;
mod expiry;
mod faults;
mod formats;
mod harness;
mod init;
mod instances;
mod manual;
mod migrations;
mod monitoring;
mod names;
mod order;
mod outages;
mod preview;
mod producer;
mod read;
mod routes;
mod security;
mod settings;
mod social;
mod stack;
mod sums;
mod topics;
mod values;
mod verify;

/// Held by a test while it has a server of its own. Linux shares the cores out by session, and each server is one, so
/// several that start at once would leave the programs of all other tests next to nothing.
fn turn_for_a_server() -> std::sync::MutexGuard<'static, ()> {
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    TURN.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}
