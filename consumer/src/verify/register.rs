//! Which write decides a cell, by the database's rules, when timestamps are known only so well. Pure.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::entry::{Context, Origin};
use super::evidence::{Decider, Lane};
use super::outcome::Doubt;

/// What one write would make of a cell.
#[derive(Debug, Clone)]
pub(super) struct Claim {
    pub origin: Origin,
    /// `None` for a tombstone.
    pub value: Option<Vec<u8>>,
    /// Orders it exactly among the claims of its own clock.
    timestamp_us: i64,
    /// Orders it among the others.
    span: RangeInclusive<i64>,
    /// Its lane, or `None` for a `version`.
    clock: Option<u32>,
    expires_ms: Option<i64>,
    /// Why it may not have been written.
    doubt: Option<Doubt>,
}

impl Claim {
    /// The claim of a write that clears a cell.
    pub fn tombstone(write: &Context, lane: &Lane) -> Self {
        Self {
            origin: write.origin,
            value: None,
            timestamp_us: write.timestamp_us,
            span: lane.span(write),
            clock: write.lead_us.map(|_| write.origin.lane),
            expires_ms: write.expires_ms,
            doubt: lane.doubt(write),
        }
    }

    /// The same write's claim for `value`.
    pub fn with(&self, value: Option<&[u8]>) -> Self {
        Self { value: value.map(Into::into), ..self.clone() }
    }

    /// The tombstone that goes before a collection that is assigned.
    pub fn just_before(&self) -> Self {
        let span = self.span.start().saturating_sub(1)..=self.span.end().saturating_sub(1);
        Self { timestamp_us: self.timestamp_us - 1, span, ..self.with(None) }
    }

    pub fn decider(&self) -> Decider {
        Decider { origin: self.origin, earliest_us: *self.span.start(), has_version: self.clock.is_none() }
    }

    /// Of two claims that both stand, the one to name is the greater by this.
    pub fn lateness(&self) -> (i64, Origin) {
        (self.timestamp_us, self.origin)
    }

    fn expiry(&self) -> Option<i64> {
        self.expires_ms.filter(|_| self.value.is_some())
    }

    /// At one timestamp a tombstone wins, then a cell that expires, then the greater bytes.
    fn rank(&self) -> impl Ord {
        (self.timestamp_us, self.value.is_none(), self.expiry().is_some(), &self.value, self.origin)
    }

    /// Whether `other` can be forgotten. A claim in doubt may not be there to win, but it keeps a cell in doubt
    /// for as long as an earlier one would.
    fn hides(&self, other: &Self) -> bool {
        let outranks = match self.clock == other.clock {
            true => self.rank() > other.rank(),
            false => self.span.start() > other.span.end(),
        };
        outranks && (self.doubt.is_none() || other.doubt.is_some())
    }

    /// Of two cells that expire, the later to do so wins a tie. That depends on when they reached the server.
    fn ties_by_expiry(&self, other: &Self) -> bool {
        (self.clock, self.timestamp_us) == (other.clock, other.timestamp_us)
            && self.expiry().and(other.expiry()).is_some()
            && self.value != other.value
    }
}

/// The claims on one cell that no other is sure to beat: at most two of each clock, in whatever order they came.
#[derive(Debug, Clone, Default)]
pub(super) struct Register(SmallVec<[Claim; 1]>);

/// What a cell holds.
#[derive(Debug, Clone, Copy)]
pub(super) enum Decision<'a> {
    /// The log never mentions it.
    Unmentioned,
    /// The log does not settle it.
    Open(Doubt),
    /// What this claim says.
    By(&'a Claim),
}

impl Register {
    pub fn add(&mut self, mut claim: Claim) {
        for known in self.0.iter_mut() {
            if known.ties_by_expiry(&claim) {
                known.doubt = known.doubt.or(Some(Doubt::TooClose));
                claim.doubt = claim.doubt.or(Some(Doubt::TooClose));
            }
        }
        if !self.0.iter().any(|known| known.hides(&claim)) {
            self.forget_under(&claim);
            self.0.push(claim);
        }
    }

    /// Forgets what `claim` hides.
    pub fn forget_under(&mut self, claim: &Claim) {
        self.0.retain(|known| !claim.hides(known));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// What the claims of all `registers` make of a cell. One that expires before `safe_ms` may be gone.
pub(super) fn decide<'a>(registers: &[&'a Register], safe_ms: i64) -> Decision<'a> {
    let all = || registers.iter().flat_map(|register| &register.0);
    let standing: SmallVec<[&Claim; 4]> =
        all().filter(|claim| !all().any(|other| other.hides(claim))).collect();
    let Some(&latest) = standing.iter().max_by_key(|claim| claim.lateness()) else {
        return Decision::Unmentioned;
    };
    let doubt = |claim: &&Claim| {
        let expired = claim.expiry().filter(|expires_ms| *expires_ms < safe_ms).map(|_| Doubt::Expired);
        claim.doubt.or(expired).or((claim.value != latest.value).then_some(Doubt::TooClose))
    };
    standing.iter().filter_map(doubt).min().map_or(Decision::By(latest), Decision::Open)
}
