//! Mends what Fortran and word processors do to TOML, where the meaning is beyond doubt.

use crate::text::parse_number;

/// Outside strings and comments: respells numbers such as `2.0D+02`, `.5` and `−3`, straightens curly quotes, and
/// makes hard spaces plain. Lines keep their numbers.
pub fn respell(text: &str) -> String {
    let in_word = |c: char| c.is_ascii_alphanumeric() || "+-._−".contains(c);
    let mut mended = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let through = |from: usize, end: &str| rest[from..].find(end).map_or(rest.len(), |at| from + at + end.len());
        let (length, replacement) = match first {
            '#' => (through(0, "\n"), None),
            _ if rest.starts_with("\"\"\"") || rest.starts_with("'''") => (through(3, &rest[..3]), None),
            '\'' => (through(1, "'"), None),
            '"' => {
                let mut escaped = false;
                let closes = |c: char| !std::mem::replace(&mut escaped, c == '\\') && c == '"' || c == '\n';
                (rest[1..].find(closes).map_or(rest.len(), |at| at + 2), None)
            }
            '“' | '„' | '‘' => match rest[first.len_utf8()..].split_once(['”', '“', '’', '\n']) {
                Some((inside, after)) if !rest[..rest.len() - after.len()].ends_with('\n') => {
                    (rest.len() - after.len(), Some(format!("\"{inside}\"")))
                }
                _ => (first.len_utf8(), None),
            },
            '\u{a0}' | '\u{202f}' | '\u{feff}' | '\u{200b}' => (first.len_utf8(), Some(" ".to_owned())),
            _ if in_word(first) => {
                let length = rest.find(|c: char| !in_word(c)).unwrap_or(rest.len());
                let word = &rest[..length];
                let misspelt = word.contains(['d', 'D', '.', '−']) && !rest[length..].trim_start().starts_with('=');
                let number = if misspelt { parse_number(word) } else { None };
                (length, number.map(|number| format!("{number:e}")))
            }
            _ => (first.len_utf8(), None),
        };
        mended.push_str(replacement.as_deref().unwrap_or(&rest[..length]));
        rest = &rest[length..];
    }
    mended
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_are_respelled_and_text_is_left_alone() {
        let text = "a = [2.0D+02, .5, −3, 7] # 1d0\nb\u{a0}= \"1d0 \\\" 2d0\"\n[region.1d5]\nc = “x”\n";
        assert_eq!(
            super::respell(text),
            "a = [2e2, 5e-1, -3e0, 7] # 1d0\nb = \"1d0 \\\" 2d0\"\n[region.1d5]\nc = \"x\"\n"
        );
    }
}
