//! A scenario: one TOML file that shapes the stream. All of it is optional, and an unknown key is an error.

mod overrides;
mod stages;
mod values;

use std::path::Path;

use overrides::Overrides;
use serde::Deserialize;
use stages::Stage;
use strait_shared::exit::Failure;
use strait_shared::text;
use values::{Founders, Lateness, Locales, Mix, Share, Size, Span, Steepness};

use crate::event::Time;
use crate::schedule::Profile;
use crate::stream::FaultPlan;
use crate::world::{Population, Settings, Skew};

/// Some records must have no fault: duplicates and broken records copy them, and late ones are overtaken by them.
const MAX_FAULTY_SHARE: f64 = 0.9;
const DEFAULT_LATE_EVENTS: u64 = 1_000;
const DEFAULT_SKEW_MS: i64 = 5 * 60 * 1000;

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Scenario {
    mix: Option<Mix>,
    population: PopulationSection,
    skew: SkewSection,
    locales: Option<Locales>,
    factory: Overrides,
    /// The `[[stage]]` tables as written. Parsing moves them into `stages`.
    stage: Vec<toml::Table>,
    #[serde(skip)]
    stages: Vec<Stage>,
    faults: FaultSection,
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct PopulationSection {
    users: Option<Size>,
    posts: Option<Size>,
    founders: Option<Founders>,
}

impl PopulationSection {
    fn or_defaults(&self) -> Population {
        let default = Population::default();
        Population {
            users: self.users.map_or(default.users, |users| users.0),
            posts: self.posts.map_or(default.posts, |posts| posts.0),
            founders: self.founders.map_or(default.founders, |founders| founders.0),
        }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct SkewSection {
    followers: Option<Steepness>,
    attention: Option<Steepness>,
    influencers: Option<Share>,
    viral: Option<Share>,
}

impl SkewSection {
    fn or_defaults(&self) -> Skew {
        let default = Skew::default();
        Skew {
            followers: self.followers.map_or(default.followers, |skew| skew.0),
            attention: self.attention.map_or(default.attention, |skew| skew.0),
            influencers: self.influencers.map_or(default.influencers, |share| share.0),
            viral: self.viral.map_or(default.viral, |share| share.0),
        }
    }
}

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct FaultSection {
    duplicate: Option<Share>,
    late: Option<Share>,
    late_by_events: Option<Lateness>,
    skewed: Option<Share>,
    skewed_by: Option<Span>,
    broken: Option<Share>,
}

impl Scenario {
    pub(crate) fn load(path: &Path) -> Result<Self, Failure> {
        let refuse =
            |cause: String| Failure::Usage(format!("scenario {}: {}", path.display(), cause.trim_end()));
        let text = text::read_to_string(path).map_err(|error| refuse(error.to_string()))?;
        Self::parse(&text).map_err(refuse)
    }

    fn parse(text: &str) -> Result<Self, String> {
        let mut scenario: Self = toml::from_str(text).map_err(|error| {
            let hint = "expected a list; stages and factory rules take double brackets, as in [[stage]]";
            error.to_string().replace("map, expected a sequence", &format!("table, {hint}"))
        })?;
        scenario.stages = stages::read(std::mem::take(&mut scenario.stage))?;
        if scenario.faults().shares.iter().sum::<f64>() > MAX_FAULTY_SHARE + 1e-9 {
            return Err(format!("the shares in [faults] add up to more than {MAX_FAULTY_SHARE}; lower them"));
        }
        Ok(scenario)
    }

    pub(crate) fn world(&self) -> Settings {
        let mut world = Settings::new(self.population.or_defaults(), self.skew.or_defaults());
        world.locales = self.locales.as_ref().map(|locales| locales.0.clone());
        if let Some(Mix(mix)) = &self.mix {
            world.mix.clone_from(mix);
        }
        self.factory.apply(world)
    }

    /// The rate of a stream whose first moment is `start`, if the scenario has stages.
    pub(crate) fn profile(&self, start: Time) -> Option<Profile> {
        stages::profile(&self.stages, start)
    }

    pub(crate) fn faults(&self) -> FaultPlan {
        let FaultSection { duplicate, late, late_by_events, skewed, skewed_by, broken } = self.faults;
        FaultPlan {
            shares: [duplicate, late, skewed, broken].map(|share| share.map_or(0.0, |share| share.0)),
            max_late_events: late_by_events.map_or(DEFAULT_LATE_EVENTS, |events| events.0),
            skew_ms: skewed_by.map_or(DEFAULT_SKEW_MS, |span| span.0.as_millis() as i64),
        }
    }
}

#[cfg(test)]
mod tests;
