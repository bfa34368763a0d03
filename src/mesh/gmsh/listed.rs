//! MSH 2 lists its elements in any order. This sorts them into blocks.

use super::Block;
use super::kinds::Kind;
use crate::error::Result;
use crate::ragged::concatenate;
use rustc_hash::FxHashMap;

/// An element's type number and its physical group, which is 0 for none.
type Key = (i64, i64);

#[derive(Default)]
pub struct BlockSorter {
    pub blocks: Vec<Block>,
    keys: Vec<Key>,
    places: FxHashMap<Key, usize>,
    latest: usize,
}

impl BlockSorter {
    /// The block for elements of this type and group.
    #[inline]
    pub fn block(&mut self, number: i64, group: i64) -> Result<&mut Block> {
        if self.keys.get(self.latest) != Some(&(number, group)) {
            self.latest = self.place(Kind::of(number)?, (number, group));
        }
        Ok(&mut self.blocks[self.latest])
    }

    fn place(&mut self, kind: Kind, key: Key) -> usize {
        *self.places.entry(key).or_insert_with(|| {
            let groups = Vec::from_iter((key.1 != 0).then_some(key.1));
            self.blocks.push(Block { kind, groups, tags: Vec::new(), nodes: Vec::new() });
            self.keys.push(key);
            self.keys.len() - 1
        })
    }

    /// The same as if the parts' elements had been added one after another.
    pub fn joined(parts: Vec<Self>) -> Self {
        let mut whole = Self::default();
        let mut tags = Vec::new();
        let mut nodes = Vec::new();
        for (key, block) in parts.into_iter().flat_map(|part| part.keys.into_iter().zip(part.blocks)) {
            let place = whole.place(block.kind, key);
            tags.resize(whole.blocks.len(), Vec::new());
            nodes.resize(whole.blocks.len(), Vec::new());
            tags[place].push(block.tags);
            nodes[place].push(block.nodes);
        }
        for (block, (tags, nodes)) in whole.blocks.iter_mut().zip(tags.into_iter().zip(nodes)) {
            block.tags = concatenate(tags);
            block.nodes = concatenate(nodes);
        }
        whole
    }
}
