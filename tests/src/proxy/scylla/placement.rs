//! Says which shard holds a partition key. It follows `dht/token.cc` and `locator/tablets.cc`.

use crate::proxy::wire::long_bytes;

/// With vnodes, this many of a token's highest bits play no part in choosing its shard.
pub(super) const IGNORED_BITS: u32 = 12;

/// How the node's keyspaces divide their tokens among its shards.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Distribution {
    /// By a formula that the driver knows.
    Vnodes,
    /// Each table has this many tablets of equal width, and each tablet has one replica.
    Tablets(u16),
}

#[derive(Clone, Copy)]
pub(super) struct Placement {
    pub host_id: u128,
    pub shards: u16,
    pub distribution: Distribution,
    /// How often each tablet has moved to the next shard.
    pub moves: u16,
}

impl Placement {
    pub fn shard_of(self, token: i64) -> u16 {
        match self.distribution {
            Distribution::Vnodes => part_of(position(token) << IGNORED_BITS, self.shards),
            Distribution::Tablets(count) => (part_of(position(token), count) + self.moves) % self.shards,
        }
    }

    /// The tablet of `token` as a `tuple<bigint, bigint, list<tuple<uuid, int>>>`: the token before its first, its
    /// last token, and its replicas.
    pub fn tablet_location(self, token: i64) -> Option<Vec<u8>> {
        let Distribution::Tablets(count) = self.distribution else { return None };
        let token_before = |tablet: u16| {
            let first_position = (u128::from(tablet) << 64).div_ceil(count.into());
            i64::MIN.wrapping_add_unsigned(first_position.saturating_sub(1) as u64)
        };
        let tablet = part_of(position(token), count);
        let shard = i32::from(self.shard_of(token));
        let replica = [long_bytes(&self.host_id.to_be_bytes()), long_bytes(&shard.to_be_bytes())].concat();
        let replicas = [&1_i32.to_be_bytes()[..], &long_bytes(&replica)].concat();
        let fields: [&[u8]; 3] =
            [&token_before(tablet).to_be_bytes(), &token_before(tablet + 1).to_be_bytes(), &replicas];
        Some(fields.map(long_bytes).concat())
    }
}

/// How far `token` is from the start of the ring.
fn position(token: i64) -> u64 {
    token.abs_diff(i64::MIN)
}

/// Which of `parts` equal parts of the ring holds `position`.
fn part_of(position: u64, parts: u16) -> u16 {
    ((u128::from(position) * u128::from(parts)) >> 64) as u16
}

/// The first half of the 128-bit MurmurHash3 of `key`. Both databases take the bytes after the last whole block as
/// signed.
pub(super) fn token(key: &[u8]) -> i64 {
    const C1: u64 = 0x87c3_7b91_1142_53d5;
    const C2: u64 = 0x4cf5_ad43_2745_937f;
    let mix_low = |word: u64| word.wrapping_mul(C1).rotate_left(31).wrapping_mul(C2);
    let mix_high = |word: u64| word.wrapping_mul(C2).rotate_left(33).wrapping_mul(C1);
    let word = |bytes: &[u8]| bytes.iter().rev().fold(0, |word, byte| (word << 8) | u64::from(*byte));
    let signed_word =
        |bytes: &[u8]| bytes.iter().rev().fold(0, |word, byte| (word << 8) ^ (*byte as i8 as u64));
    let mut low = 0_u64;
    let mut high = 0_u64;
    let (blocks, tail) = key.as_chunks::<16>();
    for block in blocks {
        low ^= mix_low(word(&block[..8]));
        low = low.rotate_left(27).wrapping_add(high).wrapping_mul(5).wrapping_add(0x52dc_e729);
        high ^= mix_high(word(&block[8..]));
        high = high.rotate_left(31).wrapping_add(low).wrapping_mul(5).wrapping_add(0x3849_5ab5);
    }
    let (tail_low, tail_high) = tail.split_at(tail.len().min(8));
    low ^= mix_low(signed_word(tail_low)) ^ key.len() as u64;
    high ^= mix_high(signed_word(tail_high)) ^ key.len() as u64;
    low = low.wrapping_add(high);
    high = high.wrapping_add(low);
    avalanche(low).wrapping_add(avalanche(high)) as i64
}

fn avalanche(mut hash: u64) -> u64 {
    for factor in [0xff51_afd7_ed55_8ccd, 0xc4ce_b9fe_1a85_ec53] {
        hash = (hash ^ (hash >> 33)).wrapping_mul(factor);
    }
    hash ^ (hash >> 33)
}
