//! Makes a record's `timeuuid`. Its results are in users' primary keys, so it must never change.
//!
//! One millisecond has 10,000 ticks, and each tick has 2^62 version 1 uuids. Think of those as numbered in the order in
//! which the servers sort a `timeuuid`. A hash of the topic and the partition picks a number, and the record's offset
//! is added to it. So within a partition no two offsets collide, and those of one millisecond sort in their order.
//! Two records of different partitions collide only if they share the millisecond, and then with a chance below 2^-75.

use sha2::{Digest, Sha256};
use uuid::{Builder, Uuid};

/// From the start of a uuid's time, 15 October 1582, to that of 1970.
const EPOCH_MS: i64 = 12_219_292_800_000;
const TICKS_PER_MS: u64 = 10_000;
/// How many whole milliseconds fit in the 60 bits of a uuid's time.
const SPAN_MS: u64 = (1 << 60) / TICKS_PER_MS;
/// The bits of the clock sequence and the node.
const TAIL_BITS: u32 = 62;
/// How many numbers a partition may start at, so that every offset stays within the millisecond.
const STARTS: u128 = ((TICKS_PER_MS as u128) << TAIL_BITS) - (1 << u64::BITS);
/// The servers compare the last eight bytes as signed ones.
const SIGN_BITS: u64 = 0x8080_8080_8080_8080;

/// The version 1 uuid of a record, which lies in the millisecond `time_ms` since 1970. `None` if that is before 15
/// October 1582 or after March 5236, which a uuid cannot hold.
pub fn of_record(time_ms: i64, topic: &str, partition: i32, offset: i64) -> Option<Uuid> {
    let millisecond = u64::try_from(time_ms.checked_add(EPOCH_MS)?).ok().filter(|ms| *ms < SPAN_MS)?;
    let number = start(topic, partition) + u128::from(offset.cast_unsigned());
    let ticks = millisecond * TICKS_PER_MS + (number >> TAIL_BITS) as u64;
    let tail = (number % (1 << TAIL_BITS)) as u64 ^ SIGN_BITS;
    let [high, low, node @ ..] = tail.to_be_bytes();
    Some(Builder::from_gregorian_timestamp(ticks, u16::from_be_bytes([high, low]), &node).into_uuid())
}

/// The first 16 bytes of the SHA-256 of the partition's four bytes and the topic, all big-endian, modulo [`STARTS`].
fn start(topic: &str, partition: i32) -> u128 {
    let digest = Sha256::new_with_prefix(partition.to_be_bytes()).chain_update(topic).finalize();
    digest[..16].iter().fold(0, |head, &byte| head << 8 | u128::from(byte)) % STARTS
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};
    use uuid::Variant;

    use super::*;
    use crate::encode::Order;
    use crate::table::{ColumnType, NativeType};

    const TIME_MS: i64 = 1_741_515_330_000;

    fn time_ms(id: Uuid) -> i64 {
        assert_eq!((id.get_version_num(), id.get_variant()), (1, Variant::RFC4122));
        let (ticks, _) = id.get_timestamp().unwrap().to_gregorian();
        (ticks / 10_000).cast_signed() - EPOCH_MS
    }

    #[test]
    fn the_results_never_change() {
        let cases = [
            (TIME_MS, "orders", 0, 0, "6da91b10-fccf-11ef-9394-dc02ee2f5368"),
            (TIME_MS, "orders", 0, 1, "6da91b10-fccf-11ef-9394-dc02ee2f5369"),
            (TIME_MS, "orders", 1, 0, "6da9288a-fccf-11ef-bdd0-dd2c1fa97795"),
            (TIME_MS, "refunds", 0, 0, "6da921c8-fccf-11ef-83f9-15530e0b4ade"),
            (0, "é", i32::MAX, i64::MAX, "1381471b-1dd2-11b2-b940-f89988d8d549"),
            (-1, "orders", 7, 123_456_789, "13813ef4-1dd2-11b2-8619-c446aaf46030"),
        ];
        for (time_ms, topic, partition, offset, expected) in cases {
            assert_eq!(of_record(time_ms, topic, partition, offset).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn a_time_is_held_exactly_or_not_at_all() {
        let (first, last) = (-12_219_292_800_000, 103_072_857_660_683);
        for time in [first, -1, 0, last] {
            for offset in [0, i64::MAX, -1] {
                assert_eq!(of_record(time, "t", 0, offset).map(time_ms), Some(time));
            }
        }
        for time in [i64::MIN, first - 1, last + 1, i64::MAX] {
            assert_eq!(of_record(time, "t", 0, 0), None);
        }
    }

    #[test]
    fn the_offsets_of_a_partition_sort_in_order_within_their_millisecond() {
        let order = Order::new(&ColumnType::Native(NativeType::Timeuuid));
        let rng = &mut StdRng::seed_from_u64(1);
        for partition in 0..5_000 {
            // Each bit in turn takes a carry, including those that are signs and those of the time.
            let step = 1_u128 << rng.random_range(0..=TAIL_BITS);
            let before_carry = (step - 1 - start("t", partition) % step) as i64;
            let mut offsets =
                vec![0, before_carry, before_carry + 1, rng.random_range(0..i64::MAX), i64::MAX];
            offsets.sort_unstable();
            offsets.dedup();
            let ids: Vec<_> =
                offsets.iter().map(|offset| of_record(TIME_MS, "t", partition, *offset).unwrap()).collect();
            let ascends = |a: &Uuid, b: &Uuid| order.compare(Some(a.as_bytes()), Some(b.as_bytes())).is_lt();
            assert!(ids.is_sorted_by(ascends), "partition {partition}, offsets {offsets:?}");
            assert!(ids.iter().all(|id| time_ms(*id) == TIME_MS), "partition {partition}");
        }
    }

    #[test]
    fn the_records_of_one_millisecond_all_differ() {
        let mut ids = HashSet::new();
        for topic in ["t", "t1", "t11", "u"] {
            for partition in 0..50 {
                ids.extend((0..100).map(|offset| of_record(TIME_MS, topic, partition, offset)));
            }
        }
        assert_eq!(ids.len(), 20_000);
    }
}
