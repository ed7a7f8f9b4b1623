//! Reads and writes the framing of CQL's values: lengths, counts and variable-length integers.

use super::kind::Target;

/// The length of a null cell.
pub(super) const NULL: [u8; 4] = (-1_i32).to_be_bytes();

/// Leaves buffer for a length or a count, and returns its offset.
#[inline]
pub(super) fn reserve_int(out: &mut Vec<u8>) -> usize {
    out.extend_from_slice(&[0; 4]);
    out.len() - 4
}

#[inline]
pub(super) fn fill_int(out: &mut [u8], at: usize, value: usize) {
    out[at..at + 4].copy_from_slice(&(value as u32).to_be_bytes());
}

/// Appends `value` in the fewest bytes of two's complement.
pub(super) fn put_varint(value: i128, out: &mut Vec<u8>) {
    let sign_bits = if value < 0 { value.leading_ones() } else { value.leading_zeros() };
    out.extend_from_slice(&value.to_be_bytes()[(sign_bits as usize - 1) / 8..]);
}

/// Reads 1 to 16 bytes of two's complement.
pub(super) fn signed(bytes: &[u8]) -> Option<i128> {
    let sign_byte = if *bytes.first()? < 0x80 { 0 } else { 0xff };
    let mut wide = [sign_byte; 16];
    wide[16_usize.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(i128::from_be_bytes(wide))
}

/// Appends a vint: the first byte's leading ones tell how many bytes follow.
pub(super) fn put_vint(value: u64, out: &mut Vec<u8>) {
    let following = (value.max(1).ilog2() as usize / 7).min(8);
    let first = out.len();
    out.extend_from_slice(&u128::from(value).to_be_bytes()[15 - following..]);
    out[first] |= (0xff00_u16 >> following) as u8;
}

pub(super) fn put_signed_vint(value: i64, out: &mut Vec<u8>) {
    put_vint(((value << 1) ^ (value >> 63)).cast_unsigned(), out);
}

/// Takes a value's parts from its front. Each method gives `None` if the bytes run out.
pub(super) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn take(&mut self, size: usize) -> Option<&'a [u8]> {
        self.0.split_off(..size)
    }

    pub fn int(&mut self) -> Option<i32> {
        Some(i32::from_be_bytes(self.take(4)?.try_into().ok()?))
    }

    /// Takes a cell. A negative length means null, which gives `Some(None)`.
    pub fn cell(&mut self) -> Option<Option<&'a [u8]>> {
        match usize::try_from(self.int()?) {
            Ok(size) => self.take(size).map(Some),
            Err(_) => Some(None),
        }
    }

    pub fn vint(&mut self) -> Option<u64> {
        let first = self.take(1)?[0];
        let following = first.leading_ones();
        let high = u64::from(first) & (0xff >> following);
        Some(self.take(following as usize)?.iter().fold(high, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn signed_vint(&mut self) -> Option<i64> {
        self.vint().map(|zigzag| (zigzag >> 1).cast_signed() ^ -(zigzag & 1).cast_signed())
    }

    pub fn vector_element(&mut self, element: &Target) -> Option<&'a [u8]> {
        let size = element.fixed_size.or_else(|| usize::try_from(self.vint()?).ok())?;
        self.take(size)
    }
}
