//! Picks a share of the partition keys: the same ones in every run and in every table.

use std::str::FromStr;

use sha2::{Digest, Sha256};

/// A share of all keys. It includes every key that a smaller share picks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Sample {
    pub percent: f64,
}

impl Sample {
    pub fn is_all(self) -> bool {
        self.percent >= 100.0
    }

    pub(super) fn picks(self, partition_key: &[u8]) -> bool {
        if self.is_all() {
            return true;
        }
        let digest = Sha256::digest(partition_key);
        let hash = u64::from_be_bytes(*digest.first_chunk().expect("a digest has 32 bytes"));
        (hash as f64) < self.percent / 100.0 * u64::MAX as f64
    }
}

impl FromStr for Sample {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.trim().strip_suffix('%').and_then(|number| number.trim().parse().ok()) {
            Some(percent) if percent > 0.0 && percent <= 100.0 => Ok(Self { percent }),
            _ => Err("write a share above 0 and up to 100 with its percent sign, such as 1% or 0.5%".into()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn picks_about_its_share_and_all_that_a_smaller_one_picks() {
        let picked = |text: &str| -> Vec<_> {
            let sample: Sample = text.parse().unwrap();
            (0..10_000_u32).filter(|key| sample.picks(&key.to_be_bytes())).collect()
        };
        let few = picked("1%");
        let more = picked("12.5 %");
        assert!((70..130).contains(&few.len()));
        assert!((1_150..1_350).contains(&more.len()));
        assert!(few.iter().all(|key| more.contains(key)));
        assert_eq!(picked("100%").len(), 10_000);
    }

    #[test]
    fn refuses_a_bare_number_and_a_share_out_of_range() {
        for text in ["1", "0.01", "0%", "-1%", "101%", "NaN%", "%"] {
            assert!(text.parse::<Sample>().is_err(), "{text}");
        }
    }
}
