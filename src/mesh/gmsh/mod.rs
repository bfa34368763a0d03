//! Gmsh's MSH 2.2, 4.0 and 4.1, text and binary.

mod build;
mod cursor;
mod kinds;
mod sections;

use super::{Mesh, Point};
use crate::error::Result;
use crate::text;
use encoding_rs::UTF_8;
use kinds::Kind;
use rustc_hash::FxHashMap;
use std::path::Path;

/// Consecutive elements of one type and the same physical groups.
struct Block {
    kind: Kind,
    groups: Vec<i64>,
    tags: Vec<u64>,
    /// Indices into the file's points, element after element.
    nodes: Vec<u32>,
}

/// A file's contents, as they stand in it.
#[derive(Default)]
struct Contents {
    /// By dimension and number.
    names: FxHashMap<(usize, i64), String>,
    points: Vec<Point>,
    blocks: Vec<Block>,
}

pub fn read(path: &Path, scale: f64) -> Result<Mesh> {
    parse(text::read_bytes(path, u64::MAX)?, &path.display().to_string(), scale)
}

pub fn parse(mut bytes: Vec<u8>, name: &str, scale: f64) -> Result<Mesh> {
    let old_mac = bytes.starts_with(b"$MeshFormat\r") && !bytes.contains(&b'\n');
    if old_mac || text::marked_encoding(&bytes).is_some_and(|encoding| encoding != UTF_8) {
        bytes = text::decode(&bytes).into_owned().into_bytes();
    }
    let contents = sections::read(name, bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes))?;
    drop(bytes);
    build::mesh(contents, name, scale)
}
