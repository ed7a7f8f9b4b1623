//! Works out the timestamp and the expiry of a route's writes.

use strait_codec::decode::Value;
use strait_codec::encode::{Refusal, read_instant, read_seconds};
use strait_codec::mutation::{Expiry, MAX_TTL};
use strait_shared::units::show_duration;

use super::inputs::Inputs;
use super::row::Row;
use super::{Code, Rejection, Stamp};
use crate::config::{Lifetime, Route, TimeBound, TimeSource};

/// ScyllaDB refuses a timestamp three days ahead, though not inside a batch. An hour is left for clocks that differ.
const MAX_HOURS_AHEAD: i64 = 71;
/// The lowest `i64` means "no timestamp" to the servers. This leaves room above it, because some writes act below their
/// own timestamp: a collection is cleared one microsecond earlier, and a delete may be moved back.
const MIN_TIMESTAMP_US: i64 = i64::MIN + 4;

/// What a record holds at a route's `version`, its `event_time`, and its `ttl` or `expires_at`.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Times<'a> {
    version: Option<Value<'a>>,
    event: Option<Value<'a>>,
    lifetime: Option<Value<'a>>,
}

impl<'a> Times<'a> {
    /// Looks up the times within `item`. Without an item, looks up those that all rows of the record share.
    #[inline]
    pub fn find(
        &mut self,
        route: &'a Route,
        inputs: &Inputs<'a>,
        item: Option<&Value<'a>>,
    ) -> Result<(), Rejection> {
        let find = |time: Option<&'a TimeSource>, found: &mut Option<Value<'a>>| {
            if let Some(TimeSource { source, .. }) = time
                && source.reads_item() == item.is_some()
            {
                *found = inputs.get(source, item.copied())?;
            }
            Ok(())
        };
        find(route.version.as_ref(), &mut self.version)?;
        find(route.event_time.as_ref().map(|bound| &bound.time), &mut self.event)?;
        // Nothing of a delete expires, and an expression could fail on what it has in place of its values.
        let lifetime = route.lifetime.as_ref().and_then(Lifetime::source).filter(|_| !inputs.is_delete());
        find(lifetime, &mut self.lifetime)
    }

    /// The record's `version` and `expires_at`, each with its key and its rule.
    pub fn instants<'r>(
        &self,
        route: &'r Route,
    ) -> impl Iterator<Item = (&'static str, &'r TimeSource, Value<'a>)> {
        let until = if let Some(Lifetime::Until(time)) = &route.lifetime { Some(time) } else { None };
        let times = [("version", route.version.as_ref(), self.version), ("expires_at", until, self.lifetime)];
        times.into_iter().filter_map(|(key, time, value)| Some((key, time?, value?)))
    }

    pub fn values(self) -> impl Iterator<Item = Value<'a>> {
        self.version.into_iter().chain(self.event).chain(self.lifetime)
    }
}

impl Row<'_, '_> {
    /// Rejects an event that is dated further from its record than the route allows.
    pub fn check_event_time(&self, stamp: Stamp) -> Result<(), Rejection> {
        let Some(TimeBound { time, before, after }) = &self.plan.route.event_time else { return Ok(()) };
        let bad =
            |cause: String| Rejection::new(Code::BadTime, format!("event_time {}: {cause}", time.source));
        let value = self.times.event.filter(|value| !value.is_null());
        let value = value.ok_or_else(|| bad("it is missing or null, and the route bounds it".to_owned()))?;
        let time_us = read_instant(value, &time.conversion).map_err(|refusal| bad(refusal.to_string()))?;
        let lead_ms = time_us.div_euclid(1_000).saturating_sub(stamp.record_time_ms);
        let (side, bound) = if lead_ms < 0 { ("before", before) } else { ("after", after) };
        if let Some(bound) = *bound
            && bound.as_millis() < lead_ms.unsigned_abs().into()
        {
            return Err(bad(format!(
                "{} lies more than {} {side} the record's time; check its `unit` and its sender's clock, or raise `{side}`",
                value.json(),
                show_duration(bound)
            )));
        }
        Ok(())
    }

    /// The write timestamp: the route's `version`, or else the one from the log.
    pub fn timestamp_us(&self, stamp: Stamp, is_tombstone: bool) -> Result<i64, Rejection> {
        let Some(version) = &self.plan.route.version else { return Ok(stamp.timestamp_us) };
        let bad = |cause: &str| Rejection::new(Code::BadTime, format!("version {}: {cause}", version.source));
        let Some(value) = self.times.version.filter(|value| !value.is_null()) else {
            return if is_tombstone {
                Ok(stamp.record_time_ms.clamp(0, latest_version_ms(stamp)) * 1_000)
            } else {
                Err(bad("it is missing or null, and the route orders its writes by it"))
            };
        };
        let time_us =
            read_instant(value, &version.conversion).map_err(|refusal| bad(&refusal.to_string()))?;
        if time_us / 1_000 > latest_version_ms(stamp) {
            return Err(bad(&format!(
                "{} lies more than {MAX_HOURS_AHEAD} hours ahead, and would outrank every write until then; check its `unit`",
                value.json()
            )));
        }
        Ok(time_us.max(MIN_TIMESTAMP_US))
    }

    /// When the cells expire. If the record's TTL or expiry is absent or null, the table's default applies.
    pub fn expiry(&self, stamp: Stamp) -> Result<Expiry, Rejection> {
        let route = &self.plan.route;
        let (key, time) = match &route.lifetime {
            None => return Ok(Expiry::TableDefault),
            Some(Lifetime::Fixed(ttl)) if ttl.is_zero() => return Ok(Expiry::Never),
            Some(Lifetime::Fixed(ttl)) => {
                let time_ms = stamp.record_time_ms.saturating_add(ttl.as_millis() as i64);
                let time_ms = time_ms.min(latest_expiry_ms(stamp));
                // If the log clock stands at this record's time, it has accepted no later one. With one TTL for the
                // whole table, no earlier write then outlives this one.
                let is_last = self.plan.has_uniform_ttl && stamp.record_time_ms == stamp.timestamp_us / 1_000;
                return Ok(if is_last { Expiry::AfterAllEarlier(time_ms) } else { Expiry::At(time_ms) });
            }
            Some(Lifetime::Seconds(time)) => ("ttl", time),
            Some(Lifetime::Until(time)) => ("expires_at", time),
        };
        let bad = |cause: String| Rejection::new(Code::BadTime, format!("{key} {}: {cause}", time.source));
        let refused = |refusal: Refusal| bad(refusal.to_string());
        let Some(value) = self.times.lifetime.filter(|value| !value.is_null()) else {
            return Ok(Expiry::TableDefault);
        };
        let time_ms = if matches!(route.lifetime, Some(Lifetime::Until(_))) {
            read_instant(value, &time.conversion).map_err(refused)?.div_euclid(1_000)
        } else {
            match read_seconds(value, &time.conversion).map_err(refused)? {
                0 => return Ok(Expiry::Never),
                seconds => stamp.record_time_ms.saturating_add(seconds.saturating_mul(1_000)),
            }
        };
        if time_ms > latest_expiry_ms(stamp) {
            return Err(bad(format!(
                "{} is more than 20 years away, the longest TTL that the database takes",
                value.json()
            )));
        }
        Ok(Expiry::At(time_ms))
    }
}

fn latest_version_ms(stamp: Stamp) -> i64 {
    stamp.now_ms + MAX_HOURS_AHEAD * 3_600_000
}

fn latest_expiry_ms(stamp: Stamp) -> i64 {
    stamp.now_ms + MAX_TTL.as_millis() as i64
}
