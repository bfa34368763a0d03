//! The Matrix Market exchange format, of every kind.

use super::{C64, Matrix, NumberKind};
use crate::error::{Error, Result, refuse};
use crate::limits;
use crate::text::{self, excerpt, parse_number, suggest};
use std::io::{self, Write};
use std::path::Path;

/// A file's entries, with the mirrored half filled in.
pub struct Entries {
    name: String,
    rows: usize,
    columns: usize,
    pub field: NumberKind,
    triplets: Vec<(u32, u32, C64)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
    Hermitian,
}

struct Banner {
    dense: bool,
    /// Numbers in one value: none in a pattern, two if complex.
    parts: usize,
    symmetry: Symmetry,
}

impl Entries {
    pub fn read(path: &Path) -> Result<Self> {
        Self::parse(&text::read(path, u64::MAX)?, &path.display().to_string())
    }

    pub fn parse(text: &str, name: &str) -> Result<Self> {
        let mut lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line): &(usize, &str)| !line.is_empty());
        let at = |line: usize| move |error: Error| error.at(format_args!("{name}:{line}"));
        let (line, first) = lines.next().unwrap_or((1, ""));
        let banner = Banner::parse(first).map_err(at(line))?;
        let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
        let (size_line, sizes) = lines.next().unwrap_or((line + 1, ""));
        let (rows, columns, declared) = banner.sizes(sizes).map_err(at(size_line))?;
        let field = if banner.parts == 2 { NumberKind::Complex } else { NumberKind::Real };
        // A line takes at least two bytes. Each entry is held in a list that grows, then in the matrix.
        let listed = if banner.dense { 0 } else { declared.min(text.len() / 2) };
        let stored = listed as f64 * if banner.symmetry == Symmetry::General { 1.0 } else { 2.0 };
        limits::check_memory(48.0 * stored, &format!("{name}: the matrix"), "use a smaller one")?;
        let mut entries = Self { name: name.into(), rows, columns, field, triplets: Vec::new() };
        let first_row = |column: usize| match banner.symmetry {
            Symmetry::General => 0,
            Symmetry::Skew => column + 1,
            _ => column,
        };
        let mut dense_places = (0..columns).flat_map(|column| (first_row(column)..rows).map(move |row| (row, column)));
        let mut count = 0;
        let mut triangles = [false; 2];
        for (line, content) in lines {
            if count == declared {
                refuse!(
                    "{name}:{line}: more entries than the {declared} that line {size_line} declares; correct that count"
                );
            }
            let place = if banner.dense { dense_places.next() } else { None };
            let (row, column) = entries.add(&banner, content, place).map_err(at(line))?;
            triangles[0] |= row > column;
            triangles[1] |= row < column;
            count += 1;
        }
        if count < declared {
            refuse!(
                "{name}:{size_line}: {declared} entries are declared but the file holds {count}; it may be cut short"
            );
        }
        if banner.symmetry != Symmetry::General && triangles == [true; 2] {
            entries.check_one_triangle()?;
        }
        Ok(entries)
    }

    fn add(&mut self, banner: &Banner, line: &str, place: Option<(usize, usize)>) -> Result<(usize, usize)> {
        let mut words = line.split('%').next().unwrap_or_default().split_whitespace();
        let expected = banner.parts + if banner.dense { 0 } else { 2 };
        if words.clone().count() != expected {
            refuse!("`{}` should be {expected} numbers, as the first line's kind of matrix has", excerpt(line));
        }
        let mut index = |size: usize| {
            let word = words.next().unwrap_or_default();
            match word.parse::<usize>() {
                Ok(index @ 1..) if index <= size => Ok(index - 1),
                _ => refuse!("index `{}` is outside 1 to {size}; rows and columns count from 1", excerpt(word)),
            }
        };
        let (row, column) = match place {
            Some(place) => place,
            None => (index(self.rows)?, index(self.columns)?),
        };
        let mut parts = [1.0, 0.0];
        for (part, word) in parts.iter_mut().zip(words) {
            let hint = if word.contains(',') { "write a decimal point, not a comma" } else { "correct the entry" };
            *part = parse_number(word)
                .ok_or_else(|| Error::input(format!("`{}` is not a finite number; {hint}", excerpt(word))))?;
        }
        let value = C64::new(parts[0], parts[1]);
        let mirrored = match banner.symmetry {
            Symmetry::General => None,
            Symmetry::Symmetric => Some(value),
            Symmetry::Skew => Some(-value),
            Symmetry::Hermitian => Some(value.conj()),
        };
        if row == column && mirrored.is_some_and(|mirrored| (mirrored - value).norm() > 1e-12 * value.norm()) {
            refuse!("this diagonal entry contradicts the symmetry that the first line declares; declare `general`");
        }
        if !banner.dense || value != C64::ZERO {
            self.triplets.push((row as u32, column as u32, value));
            if row != column
                && let Some(mirrored) = mirrored
            {
                self.triplets.push((column as u32, row as u32, mirrored));
            }
        }
        Ok((row, column))
    }

    /// A symmetric file that lists both (i, j) and (j, i) would have them counted twice.
    fn check_one_triangle(&self) -> Result<()> {
        let listed = self.triplets.iter().filter(|(row, column, _)| row != column).step_by(2);
        let places: rustc_hash::FxHashSet<(u32, u32)> = listed.clone().map(|&(row, column, _)| (row, column)).collect();
        match listed.clone().find(|&&(row, column, _)| places.contains(&(column, row))) {
            Some((row, column, _)) => {
                let name = &self.name;
                let row = row + 1;
                let column = column + 1;
                refuse!(
                    "{name}: both ({row}, {column}) and ({column}, {row}) are listed; list one triangle, or declare `general`"
                )
            }
            None => Ok(()),
        }
    }

    pub fn into_matrix(self) -> Result<Matrix> {
        let name = &self.name;
        let rows = self.rows;
        if rows != self.columns {
            refuse!("{name}: the matrix is {rows} by {}; only square systems are solved", self.columns);
        }
        if self.triplets.len() < rows {
            let entries = self.triplets.len();
            return Err(Error::no_solution(format!(
                "{name}: the matrix is singular: {entries} entries cannot fill {rows} rows; check the size line"
            )));
        }
        let matrix = Matrix::from_triplets(rows, self.triplets, self.field);
        if !super::largest(&matrix.values).is_finite() {
            refuse!("{name}: repeated entries sum to more than a number can hold; scale the matrix");
        }
        Ok(matrix)
    }

    /// Each column, or the one row, as a right-hand side of length `size`.
    pub fn into_columns(self, size: usize, field: NumberKind) -> Result<Vec<Vec<f64>>> {
        let Self { name, rows, columns, triplets, .. } = self;
        let is_row = (rows, columns) == (1, size);
        if rows != size && !is_row {
            refuse!("{name}: it is {rows} by {columns}, but the matrix needs a right-hand side of {size} rows");
        }
        let count = if is_row { 1 } else { columns };
        let width = field.width();
        // The solutions take as much again.
        let bytes = 2.0 * count as f64 * (8 * width * size + size_of::<Vec<f64>>()) as f64;
        limits::check_memory(bytes, &format!("{name}: solving for {count} columns"), "give fewer at a time")?;
        let mut sides = vec![vec![0.0; size * width]; count];
        for (row, column, value) in triplets {
            let (side, row) = if is_row { (0, column as usize) } else { (column as usize, row as usize) };
            sides[side][row * width..][..width]
                .iter_mut()
                .zip([value.re, value.im])
                .for_each(|(sum, part)| *sum += part);
        }
        Ok(sides)
    }
}

impl Banner {
    fn parse(line: &str) -> Result<Self> {
        let lower = line.to_lowercase();
        let words: Vec<&str> = lower.trim_start_matches('%').split_whitespace().collect();
        let ["matrixmarket", "matrix" | "vector", layout, kind, symmetry] = words[..] else {
            refuse!(
                "not a Matrix Market file: it should begin with a line like `%%MatrixMarket matrix coordinate real general`"
            );
        };
        fn choose<T: Copy>(word: &str, choices: &[(&str, T)]) -> Result<T> {
            match choices.iter().find(|choice| choice.0 == word) {
                Some(choice) => Ok(choice.1),
                None => refuse!(
                    "unknown kind `{}`; {}",
                    excerpt(word),
                    suggest(word, choices.iter().map(|choice| choice.0))
                ),
            }
        }
        use Symmetry::{General, Hermitian, Skew, Symmetric};
        let banner = Self {
            dense: choose(layout, &[("coordinate", false), ("array", true)])?,
            parts: choose(
                kind,
                &[("real", 1), ("double", 1), ("integer", 1), ("unsigned-integer", 1), ("complex", 2), ("pattern", 0)],
            )?,
            symmetry: choose(
                symmetry,
                &[("general", General), ("symmetric", Symmetric), ("skew-symmetric", Skew), ("hermitian", Hermitian)],
            )?,
        };
        if banner.dense && banner.parts == 0 {
            refuse!("an array cannot be a pattern; declare `coordinate`");
        }
        Ok(banner)
    }

    /// Rows, columns and the number of entries to come.
    fn sizes(&self, line: &str) -> Result<(usize, usize, usize)> {
        let numbers: Option<Vec<u64>> = line.split_whitespace().map(|word| word.parse().ok()).collect();
        let (rows, columns, listed) = match (self.dense, numbers.as_deref()) {
            (true, Some(&[rows @ (1..), columns @ (1..)])) => (rows, columns, 0),
            (false, Some(&[rows @ (1..), columns @ (1..), listed])) => (rows, columns, listed),
            _ => refuse!(
                "`{}` should be the numbers of rows, columns{}",
                excerpt(line),
                if self.dense { "" } else { " and entries" }
            ),
        };
        limits::check_count(rows.max(columns) as f64, "rows or columns", "check the size line")?;
        if self.symmetry != Symmetry::General && rows != columns {
            refuse!("a matrix of {rows} by {columns} has no symmetry; declare `general`");
        }
        let count = match (self.dense, self.symmetry) {
            (false, _) => listed,
            (true, Symmetry::General) => rows * columns,
            (true, Symmetry::Skew) => rows * (rows - 1) / 2,
            (true, _) => rows * (rows + 1) / 2,
        };
        Ok((rows as usize, columns as usize, count as usize))
    }
}

fn kind(field: NumberKind) -> &'static str {
    if field == NumberKind::Real { "real" } else { "complex" }
}

fn write_value(out: &mut dyn Write, value: C64, field: NumberKind) -> io::Result<()> {
    if field == NumberKind::Real {
        writeln!(out, "{:e}", value.re)
    } else {
        writeln!(out, "{:e} {:e}", value.re, value.im)
    }
}

/// Writes a matrix; of a symmetric one, the lower triangle.
pub fn write_matrix(out: &mut dyn Write, matrix: &Matrix, symmetric: bool) -> io::Result<()> {
    let listed = || matrix.triplets().filter(|(row, column, _)| !symmetric || row >= column);
    writeln!(
        out,
        "%%MatrixMarket matrix coordinate {} {}",
        kind(matrix.field),
        if symmetric { "symmetric" } else { "general" }
    )?;
    writeln!(out, "{} {} {}", matrix.rows(), matrix.columns, listed().count())?;
    listed().try_for_each(|(row, column, value)| {
        write!(out, "{} {} ", row + 1, column + 1)?;
        write_value(out, value, matrix.field)
    })
}

/// Writes one or more vectors of one length as the columns of an array.
pub fn write_columns(out: &mut dyn Write, columns: &[Vec<f64>], field: NumberKind) -> io::Result<()> {
    let rows = columns[0].len() / field.width();
    writeln!(out, "%%MatrixMarket matrix array {} general\n{rows} {}", kind(field), columns.len())?;
    columns.iter().try_for_each(|column| (0..rows).try_for_each(|row| write_value(out, field.get(column, row), field)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(body: &str) -> Result<Matrix> {
        Entries::parse(&format!("%%MatrixMarket matrix {body}"), "a.mtx")?.into_matrix()
    }

    #[test]
    fn every_kind_fills_in_the_right_entries() {
        let c = C64::new;
        for (body, expected) in [
            ("coordinate real general\n2 2 3\n1 1 1\n1 1 2D0\n2 1 4", [c(3., 0.), c(0., 0.), c(4., 0.), c(0., 0.)]),
            ("coordinate pattern symmetric\n2 2 2\n1 1\n2 1", [c(1., 0.), c(1., 0.), c(1., 0.), c(0., 0.)]),
            ("coordinate integer skew-symmetric\n2 2 1\n2 1 5", [c(0., 0.), c(-5., 0.), c(5., 0.), c(0., 0.)]),
            ("coordinate complex hermitian\n2 2 2\n2 1 1 2\n2 2 3 0", [c(0., 0.), c(1., -2.), c(1., 2.), c(3., 0.)]),
            ("coordinate unsigned-integer general\n2 2 2\n1 1 7\n2 2 8", [c(7., 0.), c(0., 0.), c(0., 0.), c(8., 0.)]),
            ("array real general\n2 2\n1\n2\n3\n4", [c(1., 0.), c(3., 0.), c(2., 0.), c(4., 0.)]),
            ("array complex symmetric\n2 2\n1 1\n2 2\n3 3", [c(1., 1.), c(2., 2.), c(2., 2.), c(3., 3.)]),
            ("array real skew-symmetric\n2 2\n7", [c(0., 0.), c(-7., 0.), c(7., 0.), c(0., 0.)]),
        ] {
            let matrix = parse(body).unwrap();
            assert_eq!([(0, 0), (0, 1), (1, 0), (1, 1)].map(|(i, j)| matrix.entry(i, j)), expected, "{body}");
        }
    }

    #[test]
    fn faults_are_named_with_their_line() {
        for (body, says) in [
            ("coordinate real general\n2 2 2\n0 0 1\n1 1 1", "a.mtx:3: index `0`"),
            ("coordinate real general\n2 2 3\n1 1 1\n2 2 1", "cut short"),
            ("coordinate real general\n2 2 1\n1 1 1\n2 2 1", "a.mtx:4: more entries"),
            ("coordinate real general\n2 2 2\n1 1 1,5\n2 2 1", "decimal point"),
            ("coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1", "one triangle"),
            ("coordinate real general\n99999999999 99999999999 1\n1 1 1", "limit"),
            ("coordinate real general\n900000000 900000000 1\n1 1 1", "singular"),
            ("coordinate reel general\n1 1 1\n1 1 1", "did you mean `real`"),
        ] {
            let error = parse(body).unwrap_err().to_string();
            assert!(error.contains(says), "{error}");
        }
    }

    #[test]
    fn what_is_written_reads_back_exactly() {
        let matrix = crate::sparse::samples::ragged(40, NumberKind::Complex);
        let mut bytes = Vec::new();
        write_matrix(&mut bytes, &matrix, false).unwrap();
        let again = Entries::parse(&text::decode(&bytes), "a.mtx").unwrap().into_matrix().unwrap();
        assert_eq!((again.portrait, again.values), (matrix.portrait, matrix.values));
    }
}
