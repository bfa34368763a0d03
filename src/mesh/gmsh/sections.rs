//! The sections of an MSH file, in each version's layout.

use super::bulk::Words;
use super::cursor::{Cursor, Encoding};
use super::kinds::Kind;
use super::listed::BlockSorter;
use super::{Block, Contents};
use crate::error::{Result, refuse};
use crate::mesh::Point;
use crate::ragged::NONE;
use crate::text::{decode, excerpt, parse_number};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq)]
enum Version {
    Two,
    FourZero,
    FourOne,
}

/// Node tags to indices. Tags near the number of nodes are looked up directly; any beyond go in a map.
#[derive(Default)]
struct NodeTags {
    near: Vec<u32>,
    far: FxHashMap<i64, u32>,
}

impl NodeTags {
    #[inline(always)]
    fn get(&self, tag: i64) -> Option<u32> {
        match self.near.get(tag as usize) {
            Some(&index) => (index != NONE).then_some(index),
            None => self.get_far(tag),
        }
    }

    #[cold]
    fn get_far(&self, tag: i64) -> Option<u32> {
        self.far.get(&tag).copied()
    }

    fn insert(&mut self, tag: i64, index: u32) {
        match self.near.get_mut(tag as usize) {
            Some(slot) => *slot = index,
            None => drop(self.far.insert(tag, index)),
        }
    }
}

struct Reader<'a> {
    cursor: Cursor<'a>,
    version: Version,
    contents: Contents,
    node_tags: NodeTags,
    /// Each entity's physical groups, by dimension and tag.
    entities: FxHashMap<(usize, i64), Vec<i64>>,
}

pub fn read(name: &str, bytes: &[u8]) -> Result<Contents> {
    let mut cursor = Cursor::new(name, bytes);
    let version = loop {
        match cursor.line() {
            Some(b"$MeshFormat") => break read_format(&mut cursor)?,
            Some(_) => {}
            None if bytes.trim_ascii_start().starts_with(b"(") => refuse!(
                "{name}: this is an ANSYS Fluent mesh, which meshio writes for .msh unless told otherwise; \
                 give it file_format=\"gmsh22\", or on its command line --output-format gmsh22"
            ),
            None if bytes.trim_ascii_start().starts_with(b"$NOD") => {
                refuse!("{name}: this is MSH 1; in Gmsh, open it and export it as MSH 4.1")
            }
            None => {
                refuse!("{name}: not a Gmsh mesh: it has no $MeshFormat; in Gmsh, mesh the model and export it as .msh")
            }
        }
    };
    let mut reader = Reader {
        cursor,
        version,
        contents: Contents::default(),
        node_tags: NodeTags::default(),
        entities: FxHashMap::default(),
    };
    while let Some(line) = reader.cursor.line() {
        // Anything between sections is a comment.
        let Some(section) = line.strip_prefix(b"$") else { continue };
        reader.cursor.section = excerpt(&String::from_utf8_lossy(section));
        match (section, version) {
            (b"PhysicalNames", _) => reader.names()?,
            (b"Nodes" | b"ParametricNodes", Version::Two) => reader.listed_nodes(section != b"Nodes")?,
            (b"Elements", Version::Two) => reader.listed_elements()?,
            (b"Entities", Version::FourZero | Version::FourOne) => reader.entities(false)?,
            (b"PartitionedEntities", Version::FourZero | Version::FourOne) => reader.entities(true)?,
            (b"Nodes", _) => reader.node_blocks()?,
            (b"Elements", _) => reader.element_blocks()?,
            _ => {
                reader.cursor.skip_section()?;
                continue;
            }
        }
        reader.cursor.expect_end()?;
    }
    Ok(reader.contents)
}

fn read_format(cursor: &mut Cursor) -> Result<Version> {
    cursor.section = "MeshFormat".into();
    let line = String::from_utf8_lossy(cursor.required_line()?);
    let words: Vec<&str> = line.split_whitespace().collect();
    // Netgen writes the version as 2.000000.
    let number = words.first().and_then(|word| parse_number(word));
    let (version, binary) = match (number, &words[..]) {
        (Some(2.0..3.0), &[_, binary @ ("0" | "1"), _]) => (Version::Two, binary),
        (Some(4.0), &[_, binary @ ("0" | "1"), _]) => (Version::FourZero, binary),
        (Some(4.1), &[_, binary @ ("0" | "1"), "4" | "8"]) => (Version::FourOne, binary),
        _ => return Err(cursor.fault(&format!("the format `{}` is not MSH 2.2, 4.0 or 4.1", excerpt(&line)))),
    };
    if binary == "1" {
        let one = cursor.binary::<4>()?;
        if one != 1u32.to_le_bytes() && one != 1u32.to_be_bytes() {
            return Err(cursor.fault("the binary data are damaged, perhaps by a text editor"));
        }
        cursor.encoding = Encoding::Binary { big_endian: one[3] == 1 };
        cursor.size_bytes = if version == Version::FourOne && words[2] == "4" { 4 } else { 8 };
    }
    cursor.expect_end()?;
    Ok(version)
}

impl Reader<'_> {
    fn names(&mut self) -> Result<()> {
        let mut lines = Vec::new();
        for _ in 0..self.cursor.count_line()? {
            lines.extend([self.cursor.required_line()?, b"\n"].concat());
        }
        // The names are decoded together, since a code page is easier to tell from more text.
        for line in decode(&lines).lines() {
            let parsed = || {
                let (dimension, rest) = line.split_once(char::is_whitespace)?;
                let (number, name) = rest.trim_start().split_once(char::is_whitespace)?;
                Some((
                    (dimension.parse().ok()?, number.parse::<i64>().ok()?.checked_abs()?),
                    name.trim().trim_matches('"').to_owned(),
                ))
            };
            let (group, name) = parsed().ok_or_else(|| {
                self.cursor.fault(&format!("`{}` is not a dimension, a number and a name", excerpt(line)))
            })?;
            self.contents.names.insert(group, name);
        }
        Ok(())
    }

    fn integers(&mut self) -> Result<Vec<i64>> {
        (0..self.cursor.count()?).map(|_| self.cursor.int()).collect()
    }

    fn entities(&mut self, partitioned: bool) -> Result<()> {
        if partitioned {
            let _partition_count = self.cursor.size()?;
            // Each ghost entity has a tag and a partition.
            for _ in 0..2 * self.cursor.count()? {
                self.cursor.int()?;
            }
        }
        let counts = [self.cursor.count()?, self.cursor.count()?, self.cursor.count()?, self.cursor.count()?];
        for (dimension, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let tag = self.cursor.int()?;
                // An interface between partitions lists the groups of the body that it cuts. They do not apply to it.
                let mut own_groups = true;
                if partitioned {
                    let parent_dimension = self.cursor.int()?;
                    let _parent_tag = self.cursor.int()?;
                    let _partitions = self.integers()?;
                    own_groups = parent_dimension == dimension as i64;
                }
                self.cursor.skip_reals(if dimension == 0 && self.version == Version::FourOne { 3 } else { 6 })?;
                let listed = self.integers()?;
                let groups =
                    if own_groups { listed.into_iter().map(i64::saturating_abs).collect() } else { Vec::new() };
                if dimension > 0 {
                    let _bounding_entities = self.integers()?;
                }
                self.entities.insert((dimension, tag), groups);
            }
        }
        Ok(())
    }

    #[inline]
    fn tag(&mut self) -> Result<i64> {
        if self.version == Version::FourOne { self.cursor.size() } else { self.cursor.int() }
    }

    fn expect_nodes(&mut self, count: usize) {
        if self.node_tags.near.is_empty() {
            self.node_tags.near = vec![NONE; 2 * count + 1];
            self.contents.points.reserve(count);
        }
    }

    fn node(&mut self, tag: i64) -> Result<()> {
        let point = [self.cursor.real()?, self.cursor.real()?, self.cursor.real()?];
        self.add_node(tag, point)
    }

    #[inline]
    fn add_node(&mut self, tag: i64, point: Point) -> Result<()> {
        match self.node_tags.get(tag) {
            Some(known) if self.contents.points[known as usize] != point => {
                return Err(self.cursor.fault(&format!("node {tag} is listed twice, at different places")));
            }
            Some(_) => {}
            None => {
                self.node_tags.insert(tag, self.contents.points.len() as u32);
                self.contents.points.push(point);
            }
        }
        Ok(())
    }

    /// Returns whether a binary tag has eight bytes, and how many it has.
    fn tag_width(&self) -> (bool, usize) {
        if self.version == Version::FourOne && self.cursor.size_bytes == 8 { (true, 8) } else { (false, 4) }
    }

    /// The tags, coordinates and length in bytes of the nodes that come next, if they are of the usual kind.
    fn peek_nodes(&self, count: usize) -> Option<(Vec<i64>, Vec<f64>, usize)> {
        let (wide, width) = self.tag_width();
        let read_tag = |words: &mut Words, tag: &mut i64, point: &mut [f64]| {
            *tag = words.whole(wide).filter(|&tag| tag >= 0)?;
            words.point(point)
        };
        if self.version != Version::FourOne {
            let records = self.cursor.peek_records(0, count, width + size_of::<Point>())?;
            return records.read(3, read_tag).map(|(tags, points)| (tags, points, records.length));
        }
        let tags = self.cursor.peek_records(0, count, width)?;
        let points = self.cursor.peek_records(tags.length, count, size_of::<Point>())?;
        let coordinates = points.read(3, |words, (), point| words.point(point))?.1;
        Some((tags.read(0, read_tag)?.0, coordinates, tags.length + points.length))
    }

    /// Reads the nodes in parallel if their layout allows it, and returns whether it did.
    fn nodes_in_bulk(&mut self, count: usize) -> Result<bool> {
        let Some((tags, coordinates, length)) = self.peek_nodes(count) else { return Ok(false) };
        tags.into_iter().zip(coordinates.as_chunks().0).try_for_each(|(tag, &point)| self.add_node(tag, point))?;
        self.cursor.advance(length);
        Ok(true)
    }

    fn listed_nodes(&mut self, parametric: bool) -> Result<()> {
        let count = self.cursor.count_line()?;
        self.expect_nodes(count);
        if !parametric && self.nodes_in_bulk(count)? {
            return Ok(());
        }
        for _ in 0..count {
            let tag = self.tag()?;
            self.node(tag)?;
            if parametric {
                let dimension = self.cursor.int()?;
                let _entity = self.cursor.int()?;
                self.cursor.skip_reals(dimension.rem_euclid(3) as usize)?;
            }
        }
        Ok(())
    }

    /// The number of blocks and of entries in all of them.
    fn blocks_header(&mut self) -> Result<(usize, usize)> {
        let counts = (self.cursor.count()?, self.cursor.count()?);
        if self.version == Version::FourOne {
            let _tag_range = (self.cursor.size()?, self.cursor.size()?);
        }
        Ok(counts)
    }

    /// Returns a block's entity, its element type (or for nodes, whether they are parametric), and its number of
    /// entries.
    fn block_header(&mut self) -> Result<((usize, i64), i64, usize)> {
        let first = self.cursor.int()?;
        let second = self.cursor.int()?;
        let (dimension, tag) = if self.version == Version::FourOne { (first, second) } else { (second, first) };
        Ok(((dimension.clamp(0, 3) as usize, tag), self.cursor.int()?, self.cursor.count()?))
    }

    fn node_blocks(&mut self) -> Result<()> {
        let (blocks, total) = self.blocks_header()?;
        self.expect_nodes(total);
        for _ in 0..blocks {
            let ((dimension, _), parametric, count) = self.block_header()?;
            if parametric == 0 && self.nodes_in_bulk(count)? {
                continue;
            }
            let tags_first = if self.version == Version::FourOne { count } else { 0 };
            let tags: Vec<i64> = (0..tags_first).map(|_| self.tag()).collect::<Result<_>>()?;
            for index in 0..count {
                let tag = tags.get(index).map_or_else(|| self.tag(), |&tag| Ok(tag))?;
                self.node(tag)?;
                self.cursor.skip_reals(if parametric != 0 { dimension } else { 0 })?;
            }
        }
        Ok(())
    }

    fn kind(&self, number: i64) -> Result<Kind> {
        Kind::of(number).map_err(|error| self.cursor.place(error))
    }

    /// Reads one element's nodes into a block.
    #[inline]
    fn element(&mut self, tag: i64, block: &mut Block) -> Result<()> {
        block.tags.push(tag as u64);
        for _ in 0..block.kind.nodes {
            let node = self.tag()?;
            let missing = || self.cursor.fault(&format!("element {tag} uses node {node}, which $Nodes does not list"));
            block.nodes.push(self.node_tags.get(node).ok_or_else(missing)?);
        }
        Ok(())
    }

    /// Reads a block's elements in parallel, if they are of the usual kind.
    fn elements_in_bulk(&mut self, count: usize, block: &mut Block) -> Option<()> {
        let nodes = usize::from(block.kind.nodes);
        let (wide, width) = self.tag_width();
        let records = self.cursor.peek_records(0, count, (1 + nodes) * width)?;
        (block.tags, block.nodes) = records.read(nodes, |words, tag, nodes| {
            *tag = u64::try_from(words.whole(wide)?).ok()?;
            words.nodes(wide, nodes, |tag| self.node_tags.get(tag))
        })?;
        self.cursor.advance(records.length);
        Some(())
    }

    fn element_blocks(&mut self) -> Result<()> {
        for _ in 0..self.blocks_header()?.0 {
            let (entity, number, count) = self.block_header()?;
            let kind = self.kind(number)?;
            let groups = self.entities.get(&entity).cloned().unwrap_or_default();
            let mut block = Block { kind, groups, tags: Vec::new(), nodes: Vec::new() };
            if self.elements_in_bulk(count, &mut block).is_none() {
                for _ in 0..count {
                    let tag = self.tag()?;
                    self.element(tag, &mut block)?;
                }
            }
            self.contents.blocks.push(block);
        }
        Ok(())
    }

    /// Reads the lines of MSH 2 in parallel, if they are of the usual kind.
    fn listed_elements_in_bulk(&mut self, count: usize) -> Option<BlockSorter> {
        if self.cursor.encoding != Encoding::Text {
            return None;
        }
        let records = self.cursor.peek_records(0, count, 0)?;
        let batches = records.fold(|words, listed: &mut BlockSorter| {
            let tag = words.whole(false)?;
            let number = words.whole(false)?;
            let labels = words.whole(false)?;
            let group = if labels > 0 { words.whole(false)? } else { 0 };
            for _ in 1..labels {
                words.whole(false).map(drop)?;
            }
            let block = listed.block(number, group).ok()?;
            block.tags.push(tag as u64);
            for _ in 0..block.kind.nodes {
                block.nodes.push(self.node_tags.get(words.whole(false)?)?);
            }
            Some(())
        })?;
        self.cursor.advance(records.length);
        Some(BlockSorter::joined(batches))
    }

    /// In text each element has its own type and number of tags; in binary a run of elements shares them.
    fn listed_elements(&mut self) -> Result<()> {
        let count = self.cursor.count_line()?;
        if let Some(listed) = self.listed_elements_in_bulk(count) {
            self.contents.blocks.extend(listed.blocks);
            return Ok(());
        }
        let mut listed = BlockSorter::default();
        let mut number = 0;
        let mut run = 0;
        let mut labels = 0;
        for _ in 0..count {
            while self.cursor.encoding != Encoding::Text && run <= 0 {
                number = self.cursor.int()?;
                run = self.cursor.int()?;
                labels = self.cursor.int()?;
            }
            run -= 1;
            let tag = self.cursor.int()?;
            if self.cursor.encoding == Encoding::Text {
                number = self.cursor.int()?;
                labels = self.cursor.int()?;
            }
            let group = if labels > 0 { self.cursor.int()?.saturating_abs() } else { 0 };
            for _ in 1..labels {
                self.cursor.int().map(drop)?;
            }
            let block = listed.block(number, group).map_err(|error| self.cursor.place(error))?;
            self.element(tag, block)?;
        }
        self.contents.blocks.extend(listed.blocks);
        Ok(())
    }
}
