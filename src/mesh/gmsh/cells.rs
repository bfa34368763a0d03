//! A file's elements as cells, in the order of their lowest nodes, whatever order the file has them in.

use super::Block;
use crate::mesh::{Mesh, Shape};
use crate::parallel::Spread;
use crate::ragged::{Ragged, rank_by_key, split_lengths, zeros};
use crate::simd::{GROUP, count_below, widest};
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::sync::Arc;

/// The sort first deals the elements into about this many bands of nodes, which then fit in a cache.
const BANDS: usize = 128;
const BATCH: usize = 1 << 13;

/// Some of one block's elements, grouped by band. An element's record holds its lowest node, its index in the batch,
/// and its nodes.
struct Batch<'a> {
    block: &'a Block,
    zone: u32,
    tags: &'a [u64],
    /// Whether the tags are consecutive, as Gmsh makes them. They can then be computed, which saves a scattered read
    /// for each.
    is_consecutive: bool,
    /// Where each band's elements start, and where the last band's end.
    starts: Vec<u32>,
    records: Vec<u32>,
}

/// The words of a record before its nodes.
const HEAD: usize = 2;

/// A sum that does not depend on the order of the vertices, and orders the cells that have one lowest node. That order
/// decides which cell a probe on a face is in, and the order of the nodes that are not the file's, so it must stay.
#[inline(always)]
fn signature(vertices: &[u32]) -> u32 {
    let sum = vertices.iter().fold(0u32, |sum, node| sum.wrapping_add(node.wrapping_mul(0x9E37_79B1).rotate_left(15)));
    // The top bit is flipped because the sums are compared as signed numbers.
    sum.wrapping_mul(0x85EB_CA6B) ^ 1 << 31
}

/// Sorts the signatures between each two neighbouring `starts`, and returns the new position of each. They must be
/// followed by `GROUP` entries of padding.
fn places_by_signature(signatures: &[u32], starts: &[u32]) -> Vec<u32> {
    const FEW: usize = 128;
    let mut places = vec![0; signatures.len()];
    widest!(for ends in starts.windows(2) {
        let start = ends[0] as usize;
        let end = ends[1] as usize;
        let own = &signatures[start..end];
        let count = end - start;
        // In a short run, a signature's rank is found by counting the lower ones, with no branch to mispredict. What is
        // written past the run's end is overwritten later.
        if count <= FEW {
            for first in (start..end).step_by(GROUP) {
                let lower = count_below(own, signatures[first..].first_chunk().expect("padding follows"));
                places[first..][..GROUP].copy_from_slice(&lower.map(|lower| ends[0] + lower));
            }
        }
        // Ties get equal ranks, which makes the sum of the ranks too small.
        let sum: usize = places[start..end].iter().map(|&place| place as usize).sum();
        let has_no_ties = count <= FEW && 2 * sum + count == count * (start + end);
        if !has_no_ties {
            let mut order: Vec<usize> = (start..end).collect();
            order.sort_by_key(|&cell| signatures[cell] as i32);
            order.into_iter().zip(ends[0]..).for_each(|(cell, place)| places[cell] = place);
        }
    });
    places
}

impl<'a> Batch<'a> {
    /// `WIDTH` is the number of nodes that each element has, or 0 if that is not known at compile time.
    fn new<const WIDTH: usize>(block: &'a Block, zone: u32, first: usize, numbers: &[u32], shift: u32) -> Self {
        let (width, vertices) =
            if WIDTH > 0 { (WIDTH, WIDTH) } else { (block.kind.nodes.into(), block.kind.vertices()) };
        let listed = &block.nodes[first * width..block.nodes.len().min((first + BATCH) * width)];
        let nodes: Vec<u32> = listed.iter().map(|&node| numbers[node as usize]).collect();
        let lowest = |nodes: &[u32]| nodes[..vertices].iter().fold(u32::MAX, |lowest, &node| lowest.min(node));
        let mut places: Vec<u32> = nodes.chunks_exact(width).map(|nodes| lowest(nodes) >> shift).collect();
        let starts = rank_by_key(&mut places, BANDS);
        let mut records = vec![0; places.len() * (HEAD + width)];
        for ((nodes, place), index) in nodes.chunks_exact(width).zip(places).zip(0..) {
            let record = &mut records[place as usize * (HEAD + width)..][..HEAD + width];
            record[0] = lowest(nodes);
            record[1] = index;
            record[HEAD..].copy_from_slice(nodes);
        }
        let tags = &block.tags[first..][..nodes.len() / width];
        let is_consecutive =
            tags.iter().zip(0..).fold(true, |all, (tag, index)| all & (tag.wrapping_sub(index) == tags[0]));
        Self { block, zone, tags, is_consecutive, starts, records }
    }

    fn count_in(&self, band: usize) -> usize {
        (self.starts[band + 1] - self.starts[band]) as usize
    }

    #[inline(always)]
    fn records_in<const WIDTH: usize>(&self, band: usize) -> std::slice::ChunksExact<'_, u32> {
        let length = HEAD + if WIDTH > 0 { WIDTH } else { self.block.kind.nodes.into() };
        self.records[self.starts[band] as usize * length..self.starts[band + 1] as usize * length].chunks_exact(length)
    }
}

/// One band's part of the mesh's lists.
struct Band<'a> {
    first_item: usize,
    ends: &'a mut [usize],
    items: &'a mut [u32],
    shapes: &'a mut [Shape],
    zones: &'a mut [u32],
    tags: &'a mut [u64],
}

impl Band<'_> {
    fn fill<const WIDTH: usize>(self, batches: &[Batch], band: usize, shift: u32) {
        let Self { first_item, ends, items, shapes, zones, tags } = self;
        let mut places = Vec::with_capacity(ends.len());
        for batch in batches {
            places.extend(batch.records_in::<WIDTH>(band).map(|record| record[0] - (band << shift) as u32));
        }
        let starts = rank_by_key(&mut places, 1 << shift);
        let mut signatures = vec![0; places.len() + GROUP];
        let mut cells = places.iter();
        for batch in batches {
            let vertices = if WIDTH > 0 { WIDTH } else { batch.block.kind.vertices() };
            for (record, &cell) in batch.records_in::<WIDTH>(band).zip(&mut cells) {
                signatures[cell as usize] = signature(&record[HEAD..][..vertices]);
            }
        }
        let settled = places_by_signature(&signatures, &starts);
        for place in places.iter_mut() {
            *place = settled[*place as usize];
        }
        if WIDTH > 0 {
            ends.fill(WIDTH);
        } else {
            let widths = batches.iter().flat_map(|batch| batch.records_in::<0>(band).map(|record| record.len() - HEAD));
            widths.zip(&places).for_each(|(width, &cell)| ends[cell as usize] = width);
        }
        let mut filled = first_item;
        for end in ends.iter_mut() {
            filled += *end;
            *end = filled;
        }
        let mut places = &places[..];
        for batch in batches {
            let shape = batch.block.kind.shape.expect("a cell is no point");
            let first_tag = batch.tags[0];
            let own_places = places.split_off(..batch.count_in(band)).expect("each element has a place");
            for (record, &cell) in batch.records_in::<WIDTH>(band).zip(own_places) {
                let cell = cell as usize;
                let nodes = &record[HEAD..];
                let start = if WIDTH > 0 { cell * WIDTH } else { ends[cell] - first_item - nodes.len() };
                items[start..][..nodes.len()].copy_from_slice(nodes);
                shapes[cell] = shape;
                zones[cell] = batch.zone;
                tags[cell] = if batch.is_consecutive {
                    first_tag.wrapping_add(record[1].into())
                } else {
                    batch.tags[record[1] as usize]
                };
            }
        }
    }
}

/// Adds the cells and their zones, with the nodes' new `numbers`. Returns the regions' group numbers.
pub fn add_cells(mesh: &mut Mesh, bodies: &[Block], numbers: &[u32]) -> Vec<i64> {
    let mut groups: Vec<i64> = bodies.iter().flat_map(|block| block.groups.iter().copied()).collect();
    groups.sort_unstable();
    groups.dedup();
    let mut zones = Zones::new(&mut mesh.zone_regions);
    let regions_of = |block: &Block| block.groups.iter().filter_map(|group| groups.binary_search(group).ok()).collect();
    let block_zones: Vec<u32> = bodies.iter().map(|block| zones.number(regions_of(block))).collect();
    let width = |block: &Block| if block.kind.order == 1 { block.kind.nodes } else { 0 };
    match width(&bodies[0]) {
        3 if bodies.iter().all(|block| width(block) == 3) => sort_cells::<3>(mesh, bodies, &block_zones, numbers),
        4 if bodies.iter().all(|block| width(block) == 4) => sort_cells::<4>(mesh, bodies, &block_zones, numbers),
        _ => sort_cells::<0>(mesh, bodies, &block_zones, numbers),
    }
    groups
}

fn sort_cells<const WIDTH: usize>(mesh: &mut Mesh, bodies: &[Block], block_zones: &[u32], numbers: &[u32]) {
    let shift = mesh.points.len().div_ceil(BANDS).next_power_of_two().trailing_zeros();
    let mut parts = Vec::new();
    for (block, &zone) in bodies.iter().zip(block_zones) {
        parts.extend((0..block.tags.len()).step_by(BATCH).map(|first| (block, zone, first)));
    }
    let batches: Vec<Batch> = parts
        .into_par_iter()
        .map(|(block, zone, first)| Batch::new::<WIDTH>(block, zone, first, numbers, shift))
        .collect_vec();
    let total = |of: &dyn Fn(&Batch) -> usize| batches.iter().map(of).sum::<usize>();
    let counts: Vec<usize> = (0..BANDS).map(|band| total(&|batch| batch.count_in(band))).collect();
    let lengths: Vec<usize> =
        (0..BANDS).map(|band| total(&|batch| batch.count_in(band) * usize::from(batch.block.kind.nodes))).collect();
    let count = counts.iter().sum();
    let mut cells = Ragged { starts: zeros(count + 1), items: zeros(lengths.iter().sum()) };
    mesh.shapes = vec![Shape::Line; count];
    mesh.zones = zeros(count);
    mesh.tags = zeros(count);
    let each = || counts.iter().copied();
    let lists = split_lengths(&mut cells.starts[1..], each()).into_iter().zip(split_lengths(&mut cells.items, lengths));
    let others = split_lengths(&mut mesh.shapes, each()).into_iter().zip(split_lengths(&mut mesh.zones, each()));
    let mut bands = Vec::new();
    let mut filled = 0;
    for (((ends, items), (shapes, zones)), tags) in lists.zip(others).zip(split_lengths(&mut mesh.tags, each())) {
        let first_item = filled;
        filled += items.len();
        bands.push(Band { first_item, ends, items, shapes, zones, tags });
    }
    bands.into_par_iter().enumerate().spread().for_each(|(number, band)| band.fill::<WIDTH>(&batches, number, shift));
    mesh.cells = Arc::new(cells);
}

/// Numbers sets of regions as zones.
struct Zones<'a> {
    regions: &'a mut Vec<Vec<usize>>,
    known: BTreeMap<Vec<usize>, u32>,
}

impl<'a> Zones<'a> {
    fn new(regions: &'a mut Vec<Vec<usize>>) -> Self {
        Self { known: regions.iter().cloned().zip(0..).collect(), regions }
    }

    fn number(&mut self, mut regions: Vec<usize>) -> u32 {
        regions.sort_unstable();
        regions.dedup();
        *self.known.entry(regions).or_insert_with_key(|regions| {
            self.regions.push(regions.clone());
            self.regions.len() as u32 - 1
        })
    }
}

/// Merges cells that have the same vertices into the first of them, which gets the regions of all. Returns whether
/// there were any.
pub fn merge_repeats(mesh: &mut Mesh) -> bool {
    let mut order: Vec<([u32; 8], usize)> = (0..mesh.cell_count())
        .into_par_iter()
        .map(|cell| {
            let mut vertices = [u32::MAX; 8];
            vertices.iter_mut().zip(mesh.vertices(cell)).for_each(|(own, &vertex)| *own = vertex);
            vertices.sort_unstable();
            (vertices, cell)
        })
        .collect_vec();
    order.par_sort_unstable();
    let mut zones = Zones::new(&mut mesh.zone_regions);
    let mut is_kept = vec![true; order.len()];
    for listings in order.chunk_by(|a, b| a.0 == b.0).filter(|listings| listings.len() > 1) {
        let regions = listings.iter().flat_map(|&(_, cell)| &zones.regions[mesh.zones[cell] as usize]).copied();
        mesh.zones[listings[0].1] = zones.number(regions.collect());
        for &(_, cell) in &listings[1..] {
            is_kept[cell] = false;
        }
    }
    let kept: Vec<usize> = (0..is_kept.len()).filter(|&cell| is_kept[cell]).collect();
    let mut cells = Ragged::default();
    for &cell in kept.iter() {
        cells.push(mesh.cells.row(cell).iter().copied());
    }
    mesh.cells = Arc::new(cells);
    mesh.shapes = kept.iter().map(|&cell| mesh.shapes[cell]).collect();
    mesh.zones = kept.iter().map(|&cell| mesh.zones[cell]).collect();
    mesh.tags = kept.iter().map(|&cell| mesh.tags[cell]).collect();
    kept.len() < is_kept.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_nodes_cells_are_sorted_by_signature_and_ties_keep_their_order() {
        let starts = [0, 0, 1, 6, 14, 31, 40, 300];
        let scattered = |cell: u32| signature(&[if cell == 38 { 33 } else { cell }, 7]);
        let signatures: Vec<u32> = (0..300 + GROUP as u32).map(scattered).collect();
        let mut expected: Vec<u32> = (0..300).collect();
        expected
            .sort_by_key(|&cell| (starts.partition_point(|&start| start <= cell), signatures[cell as usize] as i32));
        assert_eq!(places_by_signature(&signatures, &starts)[..300], crate::ragged::inverted(&expected));
    }
}
