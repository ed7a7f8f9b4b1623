//! A table that is dated now, under a long backlog of old records and with owners that fail.

use std::collections::BTreeMap;
use std::time::Instant;

use serde_json::{Value, json};
use strait_tests::trips::{assert_no_dead_letters, checkpoints};
use strait_tests::{Case, Must, Record, Running, Signal, TIMEOUT, now_ms, poll, wait_for};

const RECORDS: u64 = 400_000;
const PARTITIONS: u64 = 4;
const OWNERS: u64 = 100;
const TRIPS_EACH: u64 = 100;
const YEAR_MS: i64 = 365 * 24 * 3_600_000;
const TABLE: &str =
    "trips (owner int, id int, serial int, note text, stops list<text>, PRIMARY KEY (owner, id))";
/// The cap keeps a fast machine from finishing before the faults.
const SETTINGS: &str =
    "write_time = 'now'\n[kafka]\nsession_timeout = '6s'\n[limits]\nwrites_per_second = 30000";

/// What applying each record once and in order leaves: the cells of each row, by its owner and id.
type Model = BTreeMap<(u64, u64), BTreeMap<&'static str, Value>>;

/// Scatters the bits of `number`, as SplitMix64 does.
fn mixed(number: u64) -> u64 {
    let bits = number.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// Makes the record with this serial number, and applies it to `model`. Most updates leave a column as it is, so a
/// row depends on several records.
fn change(serial: u64, model: &mut Model) -> Record {
    let bits = mixed(serial);
    let owner = bits % OWNERS;
    let id = (bits >> 16) % TRIPS_EACH;
    let note = ("note", json!(format!("note {serial}")));
    let stops = ("stops", json!([format!("stop {serial}"), "home"]));
    let cells = match (bits >> 32) % 8 {
        0 => None,
        1 => Some(vec![("stops", Value::Null)]),
        2 | 3 => Some(vec![note]),
        4 | 5 => Some(vec![stops]),
        _ => Some(vec![note, stops]),
    };
    let key = json!({"owner": owner, "id": id}).to_string();
    let record = if let Some(mut cells) = cells {
        cells.push(("serial", json!(serial)));
        model.entry((owner, id)).or_default().extend(cells.clone());
        Record::from(Value::from_iter(cells)).key(key)
    } else {
        model.remove(&(owner, id));
        Record::tombstone(key)
    };
    record.partition((owner % PARTITIONS) as i32)
}

fn checkpointed(case: &Case) -> u64 {
    checkpoints(case, "next_offset").iter().sum::<i64>() as u64
}

fn wait_until_checkpointed(case: &Case, consumer: &mut Running, records: u64) {
    let has_come_so_far = || {
        assert!(consumer.is_running(), "the consumer has ended");
        Ok((checkpointed(case) >= records).then_some(()))
    };
    poll(&format!("{records} records to be checkpointed"), 5 * TIMEOUT, has_come_so_far).must();
}

fn rewinds(consumer: &mut Running) -> f64 {
    consumer.metric("strait_rewinds_total")
}

/// Consumes the topic with three consumers in turn, of which one is killed and one frozen. Returns their rewinds.
fn consume_with_faults(case: &Case) -> [f64; 3] {
    let mut killed = case.start();
    wait_until_checkpointed(case, &mut killed, RECORDS / 5);
    let rewinds_of_killed = rewinds(&mut killed);
    killed.kill();

    let mut frozen = case.start();
    wait_until_checkpointed(case, &mut frozen, RECORDS / 2);
    frozen.signal(Signal::Freeze);
    assert!(checkpointed(case) < RECORDS * 9 / 10, "the owner should be frozen in mid-backlog");

    let mut successor = case.start();
    wait_until_checkpointed(case, &mut successor, RECORDS);
    let rewinds_of_successor = rewinds(&mut successor);
    // With the successor gone, nothing could repair what the frozen owner breaks with the records that it has fetched.
    successor.stop();

    let epochs = checkpoints(case, "epoch");
    frozen.signal(Signal::Resume);
    wait_for("the woken consumer to claim every partition anew", || {
        let claimed = checkpoints(case, "epoch");
        claimed.len() == epochs.len() && claimed.iter().zip(&epochs).all(|(now, before)| now > before)
    });
    let rewinds_of_frozen = rewinds(&mut frozen);
    frozen.stop();
    [rewinds_of_killed, rewinds_of_frozen, rewinds_of_successor]
}

#[test]
fn old_updates_and_deletes_end_equal_to_the_log_after_a_kill_and_a_frozen_owner() {
    let case = Case::with_partitions(PARTITIONS as i32, TABLE, SETTINGS);
    let mut model = Model::new();
    let last_year = now_ms() - YEAR_MS;
    case.send((0..RECORDS).map(|serial| change(serial, &mut model).at(last_year + serial as i64 / 10)));

    let began = Instant::now();
    let began_ms = now_ms();
    let rewinds = consume_with_faults(&case);
    let run = began_ms * 1_000..(now_ms() + 1) * 1_000;
    eprintln!(
        "the run took {:.0?}; rewinds of the killed, frozen and last owner: {rewinds:?}",
        began.elapsed()
    );

    let rows = case.rows("SELECT owner, id, serial, note, stops FROM trips");
    let rows = rows.as_array().expect("rows");
    for (row, ((owner, id), cells)) in rows.iter().zip(&model) {
        assert_eq!(*row, json!([owner, id, cells["serial"], cells.get("note"), cells.get("stops")]));
    }
    assert_eq!(rows.len(), model.len());
    assert_no_dead_letters(&case);

    // Not every server can select the write time of a list. `serial` stands in for it, as every update sets that too.
    let write_times =
        case.database.rows("SELECT WRITETIME(serial), WRITETIME(note) FROM trips").must().concat();
    let write_times: Vec<_> = write_times.iter().filter_map(Value::as_i64).collect();
    assert!(write_times.len() > model.len());
    assert_eq!(write_times.iter().find(|time| !run.contains(time)), None, "the run is {run:?}");

    // An unoptimised build needs minutes for this many records while the other slow tests run.
    let verify = case.consumer("verify --strict --json").start();
    let summary = verify.try_finish(5 * TIMEOUT).must().exited(0).json_lines().remove(0);
    assert_eq!([&summary["equal"], &summary["records"]["read"]], [OWNERS * TRIPS_EACH, RECORDS], "{summary}");
}
