//! Reads the numbers of an MSH file, as text or as binary, and knows where it is for messages.

use super::bulk::{LEAST_RECORDS, Records};
use crate::error::{Error, Result};
use crate::text::{excerpt, parse_number};

#[derive(Clone, Copy, PartialEq)]
pub enum Encoding {
    Text,
    Binary { big_endian: bool },
}

pub struct Cursor<'a> {
    name: &'a str,
    bytes: &'a [u8],
    at: usize,
    pub encoding: Encoding,
    /// The width of counts and, in MSH 4.1, of tags.
    pub size_bytes: usize,
    pub section: String,
}

impl<'a> Cursor<'a> {
    pub fn new(name: &'a str, bytes: &'a [u8]) -> Self {
        Self { name, bytes, at: 0, encoding: Encoding::Text, size_bytes: 8, section: String::new() }
    }

    pub fn place(&self, error: Error) -> Error {
        match self.encoding {
            Encoding::Text => {
                let line = 1 + self.bytes[..self.at].trim_ascii_end().iter().filter(|&&byte| byte == b'\n').count();
                error.at(format_args!("{}:{line}", self.name))
            }
            Encoding::Binary { .. } => error.at(format_args!("{}, byte {}", self.name, self.at)),
        }
    }

    pub fn fault(&self, message: &str) -> Error {
        self.place(Error::input(format!("{message}; export the mesh from Gmsh again")))
    }

    fn cut_short(&self) -> Error {
        self.fault(&format!("the file ends inside ${}: it is cut short", self.section))
    }

    fn skip_space(&mut self) {
        self.at = self.bytes.len() - self.bytes[self.at..].trim_ascii_start().len();
    }

    /// The next line that is not blank, or `None` at the end.
    pub fn line(&mut self) -> Option<&'a [u8]> {
        self.skip_space();
        let line = self.bytes[self.at..].split_inclusive(|&byte| byte == b'\n').next()?;
        self.at += line.len();
        Some(line.trim_ascii())
    }

    pub fn required_line(&mut self) -> Result<&'a [u8]> {
        self.line().ok_or_else(|| self.cut_short())
    }

    pub fn expect_end(&mut self) -> Result<()> {
        if self.required_line()?.strip_prefix(b"$End") != Some(self.section.as_bytes()) {
            return Err(
                self.fault(&format!("${0} does not end where its counts say: $End{0} should stand here", self.section))
            );
        }
        Ok(())
    }

    pub fn skip_section(&mut self) -> Result<()> {
        let end = format!("$End{}", self.section);
        while !self.required_line()?.ends_with(end.as_bytes()) {}
        Ok(())
    }

    #[inline]
    fn word(&mut self) -> Result<&'a [u8]> {
        self.skip_space();
        let rest = &self.bytes[self.at..];
        let length = rest.iter().position(u8::is_ascii_whitespace).ok_or_else(|| self.cut_short())?;
        self.at += length;
        Ok(&rest[..length])
    }

    #[cold]
    fn misread(&self, word: &[u8], expected: &str) -> Error {
        self.fault(&format!(
            "`{}` stands in ${} where {expected} should",
            excerpt(&String::from_utf8_lossy(word)),
            self.section
        ))
    }

    #[inline]
    fn text_integer(&mut self) -> Result<i64> {
        let word = self.word()?;
        if word.len() < 19 && word.iter().all(u8::is_ascii_digit) {
            return Ok(word.iter().fold(0, |value, digit| 10 * value + i64::from(digit - b'0')));
        }
        std::str::from_utf8(word)
            .ok()
            .and_then(|word| word.parse().ok())
            .ok_or_else(|| self.misread(word, "a whole number"))
    }

    /// Bytes in little-endian order.
    #[inline]
    pub fn binary<const COUNT: usize>(&mut self) -> Result<[u8; COUNT]> {
        let mut bytes = *self.bytes[self.at..].first_chunk::<COUNT>().ok_or_else(|| self.cut_short())?;
        self.at += COUNT;
        if self.encoding == (Encoding::Binary { big_endian: true }) {
            bytes.reverse();
        }
        Ok(bytes)
    }

    #[inline]
    pub fn int(&mut self) -> Result<i64> {
        if self.encoding == Encoding::Text {
            self.text_integer()
        } else {
            Ok(i32::from_le_bytes(self.binary()?).into())
        }
    }

    #[inline]
    pub fn size(&mut self) -> Result<i64> {
        match (self.encoding, self.size_bytes) {
            (Encoding::Text, _) => self.text_integer(),
            (_, 4) => Ok(u32::from_le_bytes(self.binary()?).into()),
            _ => Ok(i64::from_le_bytes(self.binary()?)),
        }
    }

    /// The records that come next, after `skipped` bytes, if they can be read in bulk. The cursor stays.
    pub fn peek_records(&self, skipped: usize, count: usize, binary_width: usize) -> Option<Records<'a>> {
        let rest = &self.bytes[self.at + skipped..];
        match self.encoding {
            _ if count < LEAST_RECORDS => None,
            Encoding::Text => Records::lines(rest, count),
            Encoding::Binary { big_endian: false } => Records::binary(rest, count, binary_width),
            Encoding::Binary { big_endian: true } => None,
        }
    }

    pub fn advance(&mut self, bytes: usize) {
        self.at += bytes;
    }

    /// Skips real numbers. They need not be finite, since those of bounding boxes sometimes are not.
    pub fn skip_reals(&mut self, count: usize) -> Result<()> {
        (0..count).try_for_each(|_| {
            if self.encoding == Encoding::Text { self.word().map(drop) } else { self.binary::<8>().map(drop) }
        })
    }

    #[inline]
    pub fn real(&mut self) -> Result<f64> {
        if self.encoding == Encoding::Text {
            let word = self.word()?;
            return std::str::from_utf8(word)
                .ok()
                .and_then(parse_number)
                .ok_or_else(|| self.misread(word, "a finite number"));
        }
        Some(f64::from_le_bytes(self.binary()?))
            .filter(|value| value.is_finite())
            .ok_or_else(|| self.fault("a coordinate is not finite"))
    }

    /// Checks a count from a header against the file's size, so that a damaged header cannot claim much memory. Each
    /// counted item takes at least two bytes.
    pub fn plausible(&self, count: i64) -> Result<usize> {
        let room = (self.bytes.len() - self.at) / 2;
        let too_many = || {
            self.fault(&format!(
                "${} declares {count} entries, more than the rest of the file holds: it is cut short or damaged",
                self.section
            ))
        };
        usize::try_from(count).ok().filter(|&count| count <= room).ok_or_else(too_many)
    }

    pub fn count(&mut self) -> Result<usize> {
        let count = self.size()?;
        self.plausible(count)
    }

    /// A count on a line of its own, which is text even in a binary file.
    pub fn count_line(&mut self) -> Result<usize> {
        let line = self.required_line()?;
        let count = std::str::from_utf8(line)
            .ok()
            .and_then(|line| line.parse().ok())
            .ok_or_else(|| self.misread(line, "a count"))?;
        self.plausible(count)
    }
}
