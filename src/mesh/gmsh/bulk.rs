//! Long runs of nodes and elements, read in parallel.
//!
//! Only the usual layouts are known here: little-endian binary, and text with one record on each line. At anything else,
//! faults included, these readers give `None` and the word-by-word reader takes over, so every message comes from there.

use crate::parallel::Spread;
use crate::ragged::{split_lengths, zeros};
use rayon::prelude::*;

/// Fewer records than this are not worth the threads.
pub const LEAST_RECORDS: usize = 64;
const BATCH_BYTES: usize = 1 << 16;
const BATCH_RECORDS: usize = 1 << 12;

/// Consecutive records: lines of text, or binary ones of one length.
pub struct Records<'a> {
    /// The bytes of each batch, and how many records they hold.
    batches: Vec<(&'a [u8], usize)>,
    text: bool,
    count: usize,
    /// How many bytes they take.
    pub length: usize,
}

impl<'a> Records<'a> {
    pub fn binary(bytes: &'a [u8], count: usize, width: usize) -> Option<Self> {
        let batches = bytes.get(..count * width)?.chunks(BATCH_RECORDS * width);
        let batches = batches.map(|batch| (batch, batch.len() / width)).collect();
        Some(Self { batches, text: false, count, length: count * width })
    }

    /// The `count` lines that come next, after any blank space.
    pub fn lines(bytes: &'a [u8], count: usize) -> Option<Self> {
        let mut batches = Vec::new();
        let mut left = count;
        let mut rest = bytes.trim_ascii_start();
        while left > 0 {
            let window = &rest[..rest.len().min(BATCH_BYTES)];
            let (end, lines) = match memchr::memchr_iter(b'\n', window).count() {
                lines if lines <= left => (memchr::memrchr(b'\n', window)?, lines),
                _ => (memchr::memchr_iter(b'\n', window).nth(left - 1)?, left),
            };
            batches.push((&rest[..=end], lines));
            rest = &rest[end + 1..];
            left -= lines;
        }
        Some(Self { batches, text: true, count, length: bytes.len() - rest.len() })
    }

    /// Reads each record into one item and `width` more numbers.
    pub fn read<A, B>(
        &self,
        width: usize,
        record: impl Fn(&mut Words, &mut A, &mut [B]) -> Option<()> + Sync,
    ) -> Option<(Vec<A>, Vec<B>)>
    where
        A: bytemuck::Zeroable + Send,
        B: bytemuck::Zeroable + Send,
    {
        let mut firsts = zeros(self.count);
        let mut others = zeros(self.count * width);
        let counts = || self.batches.iter().map(|&(_, count)| count);
        let outputs = split_lengths(&mut firsts, counts())
            .into_par_iter()
            .zip(split_lengths(&mut others, counts().map(|count| count * width)));
        outputs.zip(&self.batches).spread().try_for_each(|((firsts, others), &(rest, _))| {
            let mut words = Words { rest, text: self.text };
            for (index, first) in firsts.iter_mut().enumerate() {
                record(&mut words, first, &mut others[index * width..][..width])?;
                words.end_record()?;
            }
            words.rest.is_empty().then_some(())
        })?;
        Some((firsts, others))
    }

    /// Folds each batch's records, where they differ in length.
    pub fn fold<T: Default + Send>(&self, record: impl Fn(&mut Words, &mut T) -> Option<()> + Sync) -> Option<Vec<T>> {
        let fold_batch = |&(rest, count): &(&[u8], usize)| {
            let mut words = Words { rest, text: self.text };
            let mut folded = T::default();
            for _ in 0..count {
                record(&mut words, &mut folded).and_then(|()| words.end_record())?;
            }
            Some(folded)
        };
        self.batches.par_iter().map(fold_batch).collect_vec().into_iter().collect()
    }
}

/// The numbers of a batch of records.
pub struct Words<'a> {
    rest: &'a [u8],
    text: bool,
}

impl Words<'_> {
    #[inline(always)]
    fn take<const COUNT: usize>(&mut self) -> Option<[u8; COUNT]> {
        let (bytes, rest) = self.rest.split_first_chunk()?;
        self.rest = rest;
        Some(*bytes)
    }

    /// Skips a word of this length and the spaces after it. It fails if the word is longer.
    #[inline(always)]
    fn pass(&mut self, length: usize) -> Option<()> {
        let mut rest = &self.rest[length..];
        rest.first().filter(|byte| length > 0 && byte.is_ascii_whitespace())?;
        while let [b' ', after @ ..] = rest {
            rest = after;
        }
        self.rest = rest;
        Some(())
    }

    #[inline(always)]
    fn end_record(&mut self) -> Option<()> {
        if self.text {
            self.rest = self.rest.strip_prefix(b"\n").or_else(|| self.rest.strip_prefix(b"\r\n"))?;
        }
        Some(())
    }

    /// A whole number that is not negative. In binary it has eight bytes if it is `wide`, and otherwise four.
    #[inline(always)]
    pub fn whole(&mut self, wide: bool) -> Option<i64> {
        if !self.text {
            return if wide {
                self.take().map(i64::from_le_bytes)
            } else {
                self.take().map(|four| i32::from_le_bytes(four).into())
            };
        }
        let (value, length) = self.rest.first_chunk().and_then(short_number).unwrap_or_else(|| {
            let digits = self.rest.iter().take(18).take_while(|byte| byte.is_ascii_digit());
            digits.fold((0, 0), |(value, length), digit| (10 * value + i64::from(digit - b'0'), length + 1))
        });
        self.pass(length).map(|()| value)
    }

    /// Fills `nodes` with the next whole numbers, each converted by `look_up`.
    #[inline(always)]
    pub fn nodes(&mut self, wide: bool, nodes: &mut [u32], look_up: impl Fn(i64) -> Option<u32>) -> Option<()> {
        // Working on a copy lets the compiler keep the position in registers.
        let mut words = Self { ..*self };
        if wide && !self.text {
            let bytes;
            (bytes, words.rest) = words.rest.split_at_checked(8 * nodes.len())?;
            for (node, &word) in nodes.iter_mut().zip(bytes.as_chunks().0) {
                *node = look_up(i64::from_le_bytes(word))?;
            }
        } else {
            for node in nodes {
                *node = look_up(words.whole(wide)?)?;
            }
        }
        *self = words;
        Some(())
    }

    /// Three finite coordinates.
    #[inline(always)]
    pub fn point(&mut self, point: &mut [f64]) -> Option<()> {
        for part in point {
            if self.text {
                let length;
                (*part, length) = fast_float2::parse_partial(self.rest).ok()?;
                self.pass(length)?;
            } else {
                *part = f64::from_le_bytes(self.take()?);
            }
            part.is_finite().then_some(())?;
        }
        Some(())
    }
}

/// The number of one to seven digits at the start of these bytes, and its length. All digits are taken at once, since a
/// loop over them would end at an unpredictable place.
#[inline(always)]
fn short_number(bytes: &[u8; 8]) -> Option<(i64, usize)> {
    const EACH_BYTE: u64 = 0x0101_0101_0101_0101;
    let digits = u64::from_le_bytes(*bytes) ^ (EACH_BYTE * u64::from(b'0'));
    let above_nine = (digits | digits.wrapping_add(EACH_BYTE * 6)) & (EACH_BYTE * 0xF0);
    let length = (above_nine.trailing_zeros() / 8) as usize;
    if !(1..8).contains(&length) {
        return None;
    }
    // Neighbouring digits are joined into numbers of two, four and eight digits.
    let padded = digits << (64 - 8 * length);
    let twos = (padded * 10 + (padded >> 8)) & 0x00FF_00FF_00FF_00FF;
    let fours = (twos * 100 + (twos >> 16)) & 0x0000_FFFF_0000_FFFF;
    Some((((fours & 0xFFFF) * 10_000 + (fours >> 32)) as i64, length))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pairs(text: &str, count: usize) -> Option<(Vec<i64>, Vec<f64>)> {
        Records::lines(text.as_bytes(), count)?.read(1, |words, tag, real| {
            *tag = words.whole(true)?;
            words.point(real)
        })
    }

    #[test]
    fn lines_give_the_numbers_that_were_written() {
        let tags: Vec<i64> =
            (0..20_000).map(|line| 987_654_321_987_654_321 / (line + 1) % 10i64.pow(line as u32 % 18)).collect();
        let reals: Vec<f64> = tags.iter().map(|&tag| (tag as f64).sin()).collect();
        let text: String = tags.iter().zip(&reals).map(|(tag, real)| format!("{tag} {real:e} \r\n")).collect();
        assert_eq!(pairs(&(text + "7 7\n"), tags.len()), Some((tags, reals)));
    }

    #[test]
    fn anything_unusual_is_left_to_the_other_reader() {
        for line in ["1:2 3", "1.5", "-1 2", "1 2 3", "1\n2", "1 2D0", "1 nan", "1 1e999", "12345678901234567890 1", ""]
        {
            assert_eq!(pairs(&format!("1 1\n{line}\n2 2.0000000\n"), 3), None, "{line}");
        }
    }
}
