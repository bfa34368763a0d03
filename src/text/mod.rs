//! Text as people save it: encodings, number spellings, tables and mistyped names.

pub mod csv;
mod file;
mod heading;

pub use file::{read_bytes, read_start};

use crate::error::Result;
use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use std::borrow::Cow;
use std::path::Path;

pub fn read(path: &Path, limit: u64) -> Result<String> {
    let bytes = read_bytes(path, limit)?;
    Ok(decode(&bytes).into_owned())
}

/// The encoding that a byte-order mark declares, or that the zero bytes of UTF-16 betray.
pub fn marked_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    match (Encoding::for_bom(bytes), bytes) {
        (Some((encoding, _)), _) => Some(encoding),
        (None, [1..=127, 0, 1..=127, 0, ..]) => Some(UTF_16LE),
        (None, [0, 1..=127, 0, 1..=127, ..]) => Some(UTF_16BE),
        _ => None,
    }
}

/// Decodes UTF-8, UTF-16 or the likeliest legacy code page, and makes a lone CR a line feed.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    let text = match (marked_encoding(bytes), std::str::from_utf8(bytes)) {
        (Some(encoding), _) => encoding.decode(bytes).0,
        (None, Ok(text)) => Cow::Borrowed(text),
        (None, Err(_)) => {
            let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
            detector.feed(bytes, true);
            detector.guess(None, Utf8Detection::Deny).decode(bytes).0
        }
    };
    // Old DOS tools end a file with Ctrl-Z.
    if text.ends_with('\x1a') || (text.contains('\r') && (!text.contains('\n') || text.contains("\r\r"))) {
        return Cow::Owned(
            text.trim_end_matches('\x1a').replace("\r\r", "\r").replace("\r\n", "\n").replace('\r', "\n"),
        );
    }
    text
}

/// Whether two names are the same bytes in two legacy code pages. A few letters are too little to guess a page from.
pub fn same_but_for_code_page(a: &str, b: &str) -> bool {
    let pages = "windows-1250 windows-1251 windows-1252 windows-1253 windows-1254 windows-1255 windows-1256 windows-1257 \
                 windows-1258 windows-874 iso-8859-2 iso-8859-5 iso-8859-7 iso-8859-8 ibm866 koi8-u shift_jis gbk big5 euc-kr";
    let spellings = |name: &str| -> Vec<Vec<u8>> {
        let encoded =
            pages.split(' ').filter_map(|page| Encoding::for_label(page.as_bytes())).map(|page| page.encode(name));
        encoded.filter(|(_, _, lossy)| !lossy).map(|(bytes, ..)| bytes.into_owned()).collect()
    };
    let of_b = spellings(b);
    spellings(a).iter().any(|bytes| of_b.contains(bytes))
}

/// A finite number, also with a pasted minus sign or in Fortran's spellings `1.5D+03` and `1.5-103`.
pub fn parse_number(word: &str) -> Option<f64> {
    let respelled = || {
        let mut plain = word.replace('−', "-").replace(['d', 'D'], "e");
        if !plain.contains(['e', 'E'])
            && plain.contains('.')
            && let Some(sign) = plain.rfind(['+', '-']).filter(|&sign| sign > 0 && plain.len() - sign == 4)
        {
            plain.insert(sign, 'e');
        }
        plain.parse().ok()
    };
    word.parse().ok().or_else(respelled).filter(|value: &f64| value.is_finite())
}

/// The end of an error about an unknown name: the nearest known one, and the rest.
pub fn suggest<S: AsRef<str>>(name: &str, known: impl IntoIterator<Item = S>) -> String {
    const LISTED: usize = 24;
    let known: Vec<String> = known.into_iter().map(|known| known.as_ref().to_owned()).collect();
    let name = excerpt(name).to_lowercase();
    let similarity = |other: &String| strsim::normalized_damerau_levenshtein(&name, &other.to_lowercase());
    let nearest = known.iter().rev().max_by(|a, b| similarity(a).total_cmp(&similarity(b)));
    let list = known[..known.len().min(LISTED)].join(", ") + if known.len() > LISTED { ", ..." } else { "" };
    match nearest {
        None => "there are none to choose from".into(),
        Some(nearest) if similarity(nearest) >= 0.5 => format!("did you mean `{nearest}`? The choices are: {list}"),
        Some(_) => format!("the choices are: {list}"),
    }
}

/// A user's text, short and printable enough to quote in a message.
pub fn excerpt(text: &str) -> String {
    const LENGTH: usize = 120;
    let mut short: String = text.chars().take(LENGTH).map(|c| if c.is_control() { ' ' } else { c }).collect();
    if text.chars().nth(LENGTH).is_some() {
        short.push_str("...");
    }
    short
}

/// A number to `digits` significant digits, in the notation that reads best.
pub fn show_number(value: f64, digits: usize) -> String {
    let rounded: f64 = format!("{value:.*e}", digits - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-3..1e6).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// A count with its noun: "1 step", "2 steps".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

pub fn show_point(point: &[f64]) -> String {
    format!("({})", point.iter().map(|&value| show_number(value, 6)).collect::<Vec<_>>().join(", "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "title = \"Плата с чипом и радиатором\"\n";
        let utf16 = |swap: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(swap).collect::<Vec<u8>>();
        for bytes in [
            [b"\xEF\xBB\xBF", text.as_bytes()].concat(),
            [vec![0xFF, 0xFE], utf16(u16::to_le_bytes)].concat(),
            utf16(u16::to_be_bytes),
            encoding_rs::WINDOWS_1251.encode(text).0.into_owned(),
            text.replace('\n', "\r").into_bytes(),
        ] {
            assert_eq!(decode(&bytes), text);
        }
    }

    #[test]
    fn numbers_are_read_as_fortran_writes_them() {
        for (word, value) in [("3.0D+02", 300.0), ("0.4d1", 4.0), ("+4.", 4.0), ("1.5-103", 1.5e-103), ("−2", -2.0)] {
            assert_eq!(parse_number(word), Some(value));
        }
        for word in ["nan", "inf", "1e999", "1,5", "1-2", ""] {
            assert_eq!(parse_number(word), None);
        }
    }

    #[test]
    fn the_nearest_name_is_suggested() {
        assert!(suggest("lamda", ["gamma", "lambda"]).starts_with("did you mean `lambda`"));
        assert_eq!(suggest("zzz", ["a", "b"]), "the choices are: a, b");
    }
}
