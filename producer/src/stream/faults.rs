//! Injects faults into the world's events. Each slot of the schedule yields exactly one record, now or later.
//!
//! Faults have their own random generator, and a duplicate or a broken payload is a copy. So the world generates
//! the same sequence of events whatever the faults are, and each of those events is sent intact.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use strait_shared::exit::Failure;

use crate::event::{Event, Kind, Time};
use crate::factory::Dice;
use crate::output::Outgoing;
use crate::world::World;

/// Brokers refuse a record dated over an hour ahead, so a skewed clock moves the record's time no further.
const MAX_RECORD_SKEW_MS: i64 = 30 * 60 * 1000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fault {
    Duplicate,
    Late,
    Skewed,
    Broken,
}

impl Fault {
    /// In the order of their discriminants.
    pub(crate) const ALL: [Self; 4] = [Self::Duplicate, Self::Late, Self::Skewed, Self::Broken];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Duplicate => "duplicate",
            Self::Late => "late",
            Self::Skewed => "skewed",
            Self::Broken => "broken",
        }
    }
}

/// Which faults to inject.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FaultPlan {
    /// Each fault's share of all records, indexed by [`Fault`]. They add up to less than 1.
    pub shares: [f64; Fault::ALL.len()],
    /// The most slots for which a late event is held. It must be at least 1 if any event is late.
    pub max_late_events: u64,
    /// The most by which a skewed clock is off. It must be at least 1 if any event is skewed.
    pub skew_ms: i64,
}

/// An event that is saved to be sent late, or to be copied.
#[derive(Debug)]
struct SavedEvent {
    kind: Kind,
    event: Event,
    time_ms: i64,
}

#[derive(Debug)]
pub(crate) struct FaultInjector {
    world: World,
    plan: FaultPlan,
    rng: Dice,
    /// The number of the current slot, from 1.
    slot: u64,
    /// The last event that was sent on time. It is saved only if the plan has duplicates or broken records.
    last: Option<SavedEvent>,
    /// The late events, keyed by the slot that releases each and then by the slot that made it.
    held: BTreeMap<(u64, u64), SavedEvent>,
}

/// A function that sends a record, given its event's kind and its fault.
pub(crate) trait Emit: FnMut(Outgoing, Kind, Option<Fault>) -> Result<(), Failure> {}
impl<F: FnMut(Outgoing, Kind, Option<Fault>) -> Result<(), Failure>> Emit for F {}

impl FaultInjector {
    pub(crate) fn new(world: World, plan: FaultPlan, seed: u64) -> Self {
        Self { world, plan, rng: Dice::seed_from_u64(!seed), slot: 0, last: None, held: BTreeMap::new() }
    }

    /// Fills the slot that is due at `now`, and then releases the late events that were held until this slot.
    pub(crate) fn next_slot(&mut self, now: Time, emit: &mut impl Emit) -> Result<(), Failure> {
        self.slot += 1;
        let fault = self.draw_fault();
        match (fault, &self.last) {
            (Some(Fault::Duplicate), Some(last)) => emit(last.outgoing(), last.kind, fault)?,
            (Some(Fault::Broken), Some(last)) => {
                let mut event = last.event.clone();
                let is_json = damage(&mut event.json, &mut self.rng);
                emit(Outgoing { event: &event, is_json, ..last.outgoing() }, last.kind, fault)?;
            }
            (Some(Fault::Late), _) => {
                let release = self.slot + self.rng.random_range(1..=self.plan.max_late_events);
                let (kind, event) = self.world.next_event(now);
                let late = SavedEvent { kind, event: event.clone(), time_ms: now.0.as_millisecond() };
                self.held.insert((release, self.slot), late);
            }
            (Some(Fault::Skewed), _) => {
                let skew_ms = self.rng.random_range(1..=self.plan.skew_ms);
                let skew_ms = if self.rng.random() { skew_ms } else { -skew_ms };
                self.emit_new(now, skew_ms, emit)?;
            }
            (None, _) | (Some(Fault::Duplicate | Fault::Broken), None) => self.emit_new(now, 0, emit)?,
        }
        self.release(self.slot, emit)
    }

    /// Releases the late events that are still held.
    pub(crate) fn finish(&mut self, emit: &mut impl Emit) -> Result<(), Failure> {
        self.release(u64::MAX, emit)
    }

    fn draw_fault(&mut self) -> Option<Fault> {
        let mut remaining = self.rng.random::<f64>();
        Fault::ALL.into_iter().find(|fault| {
            remaining -= self.plan.shares[*fault as usize];
            remaining < 0.0
        })
    }

    fn emit_new(&mut self, now: Time, skew_ms: i64, emit: &mut impl Emit) -> Result<(), Failure> {
        let (kind, event) = self.world.next_event(if skew_ms == 0 { now } else { now.plus_ms(skew_ms) });
        let time_ms = now.0.as_millisecond() + skew_ms.clamp(-MAX_RECORD_SKEW_MS, MAX_RECORD_SKEW_MS);
        if self.plan.shares[Fault::Duplicate as usize] + self.plan.shares[Fault::Broken as usize] > 0.0 {
            self.last = Some(SavedEvent { kind, event: event.clone(), time_ms });
        }
        let fault = (skew_ms != 0).then_some(Fault::Skewed);
        emit(Outgoing { event, time_ms, is_json: true, tag: 0 }, kind, fault)
    }

    fn release(&mut self, slot: u64, emit: &mut impl Emit) -> Result<(), Failure> {
        while let Some(first) = self.held.first_entry().filter(|first| first.key().0 <= slot) {
            let late = first.remove();
            emit(late.outgoing(), late.kind, Some(Fault::Late))?;
        }
        Ok(())
    }
}

impl SavedEvent {
    fn outgoing(&self) -> Outgoing<'_> {
        Outgoing { event: &self.event, time_ms: self.time_ms, is_json: true, tag: 0 }
    }
}

/// Breaks an event in one of four ways, so that no reader can use it. Returns whether it is still valid JSON.
fn damage(json: &mut Vec<u8>, rng: &mut Dice) -> bool {
    match rng.random_range(0..4) {
        0 => {
            overwrite_after(json, br#""user_id":""#, b"not-a-uuid");
            true
        }
        1 => {
            overwrite_after(json, br#""occurred_at":""#, b"0000-13-32");
            true
        }
        2 => {
            json.truncate(rng.random_range(1..json.len()));
            false
        }
        _ => {
            *json = b"<html><h1>502 Bad Gateway</h1>\xff</html>".to_vec();
            false
        }
    }
}

/// Writes `text` over the start of the value that follows `field`.
fn overwrite_after(json: &mut [u8], field: &[u8], text: &[u8]) {
    let found = json.windows(field.len()).position(|window| window == field);
    let value_start = found.expect("every event has the field") + field.len();
    json[value_start..][..text.len()].copy_from_slice(text);
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    const SLOTS: usize = 4_000;

    /// Each record's event, time and fault. Slots are a second apart.
    fn run(plan: FaultPlan) -> Vec<(Event, i64, Option<Fault>)> {
        let mut injector = FaultInjector::new(World::new(1), plan, 1);
        let mut records = Vec::new();
        let mut keep = |outgoing: Outgoing, _, fault| {
            assert_eq!(
                outgoing.is_json,
                serde_json::from_slice::<serde_json::Value>(&outgoing.event.json).is_ok()
            );
            records.push((outgoing.event.clone(), outgoing.time_ms, fault));
            Ok(())
        };
        for slot in 0..SLOTS {
            injector.next_slot(Time::default().plus_ms(1000 * slot as i64), &mut keep).unwrap();
        }
        injector.finish(&mut keep).unwrap();
        assert_eq!(records.len(), SLOTS);
        records
    }

    #[test]
    fn faults_keep_their_shares_and_cost_no_event() {
        let records = run(FaultPlan { shares: [0.1, 0.2, 0.05, 0.15], max_late_events: 50, skew_ms: 5_000 });
        for (fault, expected) in Fault::ALL.into_iter().zip([400, 800, 200, 600]) {
            let count = records.iter().filter(|record| record.2 == Some(fault)).count();
            assert!(count.abs_diff(expected) < expected / 5, "{count} {fault:?}");
        }
        let mut seen = HashSet::new();
        for (event, _, fault) in records.iter().filter(|record| record.2 != Some(Fault::Broken)) {
            assert_eq!(seen.insert(&event.json), *fault != Some(Fault::Duplicate));
        }
        let ids: HashSet<_> = records.iter().map(|record| record.0.id).collect();
        assert_eq!(ids, run(FaultPlan::default())[..seen.len()].iter().map(|record| record.0.id).collect());
    }

    #[test]
    fn late_events_are_overtaken_by_no_more_than_was_asked() {
        let plan = FaultPlan { shares: [0.0, 0.1, 0.0, 0.0], max_late_events: 20, skew_ms: 0 };
        let mut newest_ms = 0;
        let mut longest_ms = 0;
        for (_, time_ms, fault) in run(plan) {
            assert!(time_ms >= newest_ms || fault == Some(Fault::Late));
            longest_ms = longest_ms.max(newest_ms - time_ms);
            newest_ms = newest_ms.max(time_ms);
        }
        assert_eq!(longest_ms, 20_000);
    }

    #[test]
    fn a_skewed_clock_errs_both_ways_and_its_record_stays_acceptable() {
        let records =
            run(FaultPlan { shares: [0.0, 0.0, 0.1, 0.0], max_late_events: 0, skew_ms: 86_400_000 });
        let mut signs = HashSet::new();
        for ((event, time_ms, fault), due_ms) in records.into_iter().zip((0..).step_by(1000)) {
            let skew_ms = event.occurred_at.0.as_millisecond() - due_ms;
            assert_eq!(skew_ms != 0, fault.is_some());
            assert!(skew_ms.abs() <= 86_400_000 && (time_ms - due_ms).abs() < 3_600_000);
            signs.insert(skew_ms.signum());
        }
        assert_eq!(signs.len(), 3);
    }
}
