//! A set of cells and facets to integrate over, sorted into kinds that can share one compiled form.

use super::Space;
use super::element::Element;
use crate::mesh::{Facet, Mesh, VertexSet};
use crate::ragged::Ragged;
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::sync::Arc;

/// Basis functions that an item has beyond its cell's. A form reaches them through the component `PARTNER`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Partner {
    None,
    /// For each of the cell's functions, the one across the facet.
    Opposite,
    /// One unknown that belongs to no node.
    Shared,
}

/// A kind of cell or facet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Patch {
    pub element: Element,
    pub zone: usize,
    /// Which of its cell's facets it is, unless it is the cell itself.
    pub facet: Option<VertexSet>,
    /// The label that it was added with.
    pub group: usize,
    pub partner: Partner,
}

impl Patch {
    pub fn is_cell(&self) -> bool {
        self.facet.is_none()
    }

    /// A facet's vertices in order, unless it is an edge or vertex of lower dimension.
    pub fn face(&self) -> Option<&'static [usize]> {
        self.element.shape().face(self.facet?)
    }
}

/// A cell, or one of its facets.
#[derive(Clone, Copy, Debug)]
pub struct Item {
    /// Among the domain's lists of basis functions. Unless it has a partner, that is its cell's number.
    pub row: u32,
    pub patch: u32,
}

/// The same items with those of one patch together, so that they fill the kernel's lanes where thin regions or several
/// shapes mingle.
pub fn by_patch(items: &[Item]) -> Cow<'_, [Item]> {
    let mut items = Cow::Borrowed(items);
    if !items.is_sorted_by_key(|item| item.patch) {
        items.to_mut().sort_by_key(|item| item.patch);
    }
    items
}

pub struct Domain {
    pub space: Arc<Space>,
    pub patches: Vec<Patch>,
    pub items: Vec<Item>,
    /// Each cell's basis functions, then those of each item with a partner.
    pub dofs: Arc<Ragged>,
    /// The cells of those later rows.
    partnered_cells: Vec<u32>,
    numbers: FxHashMap<Patch, u32>,
}

impl Domain {
    pub fn empty(space: &Arc<Space>) -> Self {
        Self {
            space: space.clone(),
            patches: Vec::new(),
            items: Vec::new(),
            dofs: space.cells.clone(),
            partnered_cells: Vec::new(),
            numbers: FxHashMap::default(),
        }
    }

    /// The cells of the zones that are `wanted`, as group 0.
    pub fn of_zones(space: &Arc<Space>, wanted: impl Fn(usize) -> bool) -> Arc<Self> {
        let mut domain = Self::empty(space);
        let zones = &space.mesh.zones;
        domain.add_cells(0, (0..zones.len()).filter(|&cell| wanted(zones[cell] as usize)), |_| None);
        Arc::new(domain)
    }

    /// As group 0.
    pub fn of_facets(space: &Arc<Space>, facets: impl IntoIterator<Item = Facet>) -> Arc<Self> {
        let mut domain = Self::empty(space);
        domain.add_facets(0, facets);
        Arc::new(domain)
    }

    /// The cell of each item.
    pub fn cells(&self) -> Vec<usize> {
        self.items.iter().map(|&item| self.cell(item)).collect()
    }

    pub fn mesh(&self) -> &Mesh {
        &self.space.mesh
    }

    #[inline(always)]
    pub fn cell(&self, item: Item) -> usize {
        match (item.row as usize).checked_sub(self.space.mesh.cell_count()) {
            None => item.row as usize,
            Some(later) => self.partnered_cells[later] as usize,
        }
    }

    #[inline(always)]
    pub fn dofs_of(&self, item: Item) -> &[u32] {
        self.dofs.row(item.row as usize)
    }

    pub fn patch(&self, item: Item) -> &Patch {
        &self.patches[item.patch as usize]
    }

    pub fn facet(&self, item: Item) -> Facet {
        Facet { cell: self.cell(item) as u32, vertices: self.patch(item).facet.unwrap_or(0) }
    }

    #[inline]
    fn push(&mut self, group: usize, cell: usize, facet: Option<VertexSet>, partner: Partner, partners: &[u32]) {
        let element = self.space.element(cell);
        let zone = self.space.mesh.zones[cell] as usize;
        let patch = Patch { element, zone, facet, group, partner };
        let number = match self.items.last() {
            Some(&last) if *self.patch(last) == patch => last.patch,
            _ => *self.numbers.entry(patch).or_insert_with(|| {
                self.patches.push(patch);
                self.patches.len() as u32 - 1
            }),
        };
        let mut row = cell;
        if partner != Partner::None {
            row = self.dofs.len();
            Arc::make_mut(&mut self.dofs).push(self.space.cells.row(cell).iter().chain(partners).copied());
            self.partnered_cells.push(cell as u32);
        }
        self.items.push(Item { row: row as u32, patch: number });
    }

    /// `shared` gives the unknown, if any, that all the cells of a zone have as their partner.
    pub fn add_cells(
        &mut self,
        group: usize,
        cells: impl Iterator<Item = usize>,
        shared: impl Fn(usize) -> Option<u32>,
    ) {
        self.items.reserve(cells.size_hint().1.unwrap_or(0));
        let space = self.space.clone();
        // The last cell's kind and patch, if it had no partner.
        let mut last = None;
        for cell in cells {
            let kind = (space.mesh.zones[cell], space.mesh.shapes[cell], space.mesh.midsides.get(cell).copied());
            if let Some((_, patch)) = last.filter(|&(known, _)| known == kind) {
                self.items.push(Item { row: cell as u32, patch });
            } else if let Some(dof) = shared(kind.0 as usize) {
                self.push(group, cell, None, Partner::Shared, &[dof]);
            } else {
                self.push(group, cell, None, Partner::None, &[]);
                last = self.items.last().map(|item| (kind, item.patch));
            }
        }
    }

    pub fn add_facets(&mut self, group: usize, facets: impl IntoIterator<Item = Facet>) {
        let first = self.items.len();
        let facets = facets.into_iter();
        self.items.reserve_exact(facets.size_hint().0);
        for facet in facets {
            self.push(group, facet.cell as usize, Some(facet.vertices), Partner::None, &[]);
        }
        // Neighbours of one kind fill the kernel's lanes.
        self.items[first..].sort_by_key(|item| item.patch);
    }

    /// Facets, each with the functions that stand opposite its cell's own.
    pub fn add_contacts(&mut self, group: usize, contacts: impl IntoIterator<Item = (Facet, Vec<u32>)>) {
        let first = self.items.len();
        for (facet, opposite) in contacts {
            self.push(group, facet.cell as usize, Some(facet.vertices), Partner::Opposite, &opposite);
        }
        self.items[first..].sort_by_key(|item| item.patch);
    }
}
