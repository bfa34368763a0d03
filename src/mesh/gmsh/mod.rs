//! Gmsh's MSH 2.2, 4.0 and 4.1, text and binary.

mod borders;
mod build;
mod bulk;
mod cells;
mod cursor;
mod kinds;
mod listed;
mod points;
mod sections;

pub(super) use build::mesh as build;
pub(super) use kinds::Kind;

use super::{Mesh, Point};
use crate::error::Result;
use crate::text;
use encoding_rs::UTF_8;
use rustc_hash::FxHashMap;
use std::path::Path;

/// Consecutive elements of one type and the same physical groups.
pub(super) struct Block {
    pub kind: Kind,
    pub groups: Vec<i64>,
    pub tags: Vec<u64>,
    /// Indices into the file's points, element after element.
    pub nodes: Vec<u32>,
}

/// A file's contents, as they stand in it.
#[derive(Default)]
pub(super) struct Contents {
    /// The names of the physical groups, by dimension and number.
    pub names: FxHashMap<(usize, i64), String>,
    pub points: Vec<Point>,
    pub blocks: Vec<Block>,
}

/// How a file's coordinates become the mesh's.
#[derive(Clone, Copy)]
pub struct Placement {
    pub scale: f64,
    /// The file's axes in the order that the mesh takes them, if a 2D mesh's plane is stated.
    pub plane: Option<[usize; 3]>,
}

impl Placement {
    pub const PLANES: [(&str, [usize; 3]); 6] = [
        ("xy", [0, 1, 2]),
        ("xz", [0, 2, 1]),
        ("yz", [1, 2, 0]),
        ("yx", [1, 0, 2]),
        ("zx", [2, 0, 1]),
        ("zy", [2, 1, 0]),
    ];
}

impl Default for Placement {
    fn default() -> Self {
        Self { scale: 1.0, plane: None }
    }
}

pub fn read(path: &Path, placement: Placement) -> Result<Mesh> {
    parse(text::read_bytes(path, u64::MAX)?, &path.display().to_string(), placement)
}

pub fn parse(mut bytes: Vec<u8>, name: &str, placement: Placement) -> Result<Mesh> {
    let old_mac = bytes.starts_with(b"$MeshFormat\r") && !bytes.contains(&b'\n');
    if old_mac || text::marked_encoding(&bytes).is_some_and(|encoding| encoding != UTF_8) {
        bytes = text::decode(&bytes).into_owned().into_bytes();
    }
    let contents = sections::read(name, bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&bytes))?;
    drop(bytes);
    build::mesh(contents, name, placement)
}
