//! `[magnetics]`, and what `[region]` and `[[boundary]]` mean beside it.

use super::boundary::entry_name;
use super::document::Node;
use super::reader::{Reader, optional};
use super::schema::check_keys;
use super::scope::{Allowed, SectionContext, find_regions, zones_of};
use crate::error::Result;
use crate::fem::Coordinates;
use crate::formula::{Coefficient, Expr};
use crate::mesh::{Mesh, Shape, dot};
use crate::physics::magnetics::{
    Around, BhCurve, Body, Circuit, Magnetics, Medium, Permeability, Source, VectorPair, Wall, WallEntry,
    measure_circuits,
};
use crate::physics::{Regime, Selector};
use crate::text::{excerpt, suggest};
use std::sync::Arc;

/// Sections that have no meaning here, each with the remedy.
const FOREIGN: [(&str, &str); 4] = [
    ("equation", "[magnetics] takes its place; remove one of the two"),
    ("point_source", "in [magnetics] a wire is a small region with `current`"),
    ("contact", "it is for the scalar equation; in [magnetics], mesh the gap as a region"),
    ("modes", "[magnetics] has no modes; write the equation under [equation]"),
];

fn check_setting(root: &Node, section: &Node, SectionContext { mesh, coordinates, .. }: SectionContext) -> Result<()> {
    let foreign = FOREIGN.iter().filter_map(|&(key, remedy)| Some((root.get(key)?, remedy)));
    let terminals = root.at("output", "terminals").map(|node| {
        (node, "it is for the scalar equation; for an inductance, sweep the currents and read `flux_linkage`")
    });
    if let Some((node, remedy)) = foreign.chain(terminals).next() {
        return Err(node.fault(remedy));
    }
    if mesh.dimension == 1 || !matches!(coordinates, Coordinates::Cartesian | Coordinates::Cylindrical) {
        return Err(
            section.fault("it needs a planar, cylindrical (r, z) or 3D mesh; change `mesh.coordinates` or the axes")
        );
    }
    if (mesh.dimension == 3 || coordinates.is_radial())
        && let Some(depth) = section.get("depth")
    {
        return Err(depth.fault("only a planar mesh has a depth, and here totals are for the whole body; remove it"));
    }
    if mesh.shapes.contains(&Shape::Pyramid) {
        return Err(section.fault("edge elements are for tetrahedra, prisms and hexahedra; mesh without pyramids"));
    }
    Ok(())
}

impl Reader<'_> {
    /// Refuses what edge elements cannot do. A key that only spells out its default is no fault.
    fn check_3d_keys(&self) -> Result<()> {
        let root = self.root;
        let is_default = |key: &str, node: &Node| match key {
            "order" => self.number(node).is_ok_and(|order| order == 1.0),
            "initial" => self.number(node).is_ok_and(|value| value == 0.0),
            "interpolate" => node.entries().is_empty(),
            _ => matches!(node.text(), Ok("fem" | "lagrange" | "consistent" | "none")),
        };
        let scheme = root.get("discretization").map_or(&[][..], Node::entries).iter();
        let starts =
            ["time", "nonlinear"].into_iter().filter_map(|section| Some(("initial", root.at(section, "initial")?)));
        let choices = scheme.map(|(key, node)| (key.as_str(), node)).chain(starts);
        let mut unsupported = root
            .items_of("periodic")
            .iter()
            .chain(root.get("adapt"))
            .chain(choices.filter(|(key, node)| !is_default(key, node)).map(|(_, node)| node));
        match unsupported.next() {
            Some(node) => Err(node.fault(
                "in [magnetics] this is for 2D only, since 3D has edge elements of the lowest order; remove it",
            )),
            None => Ok(()),
        }
    }

    /// One component for each of the mesh's axes.
    fn components(&self, node: &Node, context: SectionContext, allowed: Allowed) -> Result<[Coefficient; 3]> {
        let axes = context.axes();
        let scope = self.scope(context, allowed)?;
        if node.items().len() != axes.len() {
            return Err(
                node.fault(format_args!("this is a vector, [{}], with one component for each axis", axes.join(", ")))
            );
        }
        let mut components =
            [(); 3].map(|()| Coefficient { expr: Expr::default(), origin: node.origin.as_str().into() });
        for (component, item) in components.iter_mut().zip(node.items()) {
            component.expr = item.formula(&scope)?.expr;
        }
        Ok(components)
    }

    /// A vector, whose parts may be given as two vectors or component by component.
    fn vector_pair(&self, node: &Node, context: SectionContext) -> Result<VectorPair> {
        if !node.is_list() || !node.items().iter().any(Node::is_table) || node.items().len() != context.mesh.dimension {
            return self.parts(node, context, |part| self.components(part, context, Allowed::DATA));
        }
        let mut pair = VectorPair::default();
        let scope = self.scope(context, Allowed::DATA)?;
        for (axis, item) in node.items().iter().enumerate() {
            [pair[0][axis], pair[1][axis]] = self.pair(item, context, &scope)?;
        }
        Ok(pair)
    }

    fn bh_curve(&self, node: &Node, context: SectionContext) -> Result<Permeability> {
        if context.regime.is_harmonic() {
            return Err(node.fault("a harmonic problem must be linear; give `mu_r`, or use [time]"));
        }
        let name = node.text()?;
        let Some(table) = self.constants.tables.get(name) else {
            return Err(node.fault(format_args!(
                "there is no [table.{}]; {}",
                excerpt(name),
                suggest(name, self.constants.tables.keys())
            )));
        };
        Ok(Permeability::Curve(
            BhCurve::new(table).map_err(|error| error.at(&node.origin))?,
            node.origin.as_str().into(),
        ))
    }

    fn around(&self, node: &Node, context: SectionContext) -> Result<Around> {
        check_keys(node, &["at", "axis"])?;
        let axis = node.require("axis", "[0, 0, 1], in around = { at = [0, 0, 0], axis = [0, 0, 1] }")?;
        let at = optional(node.get("at"), |at| self.point(at, context.axes()))?.unwrap_or_default();
        let along = self.point(axis, context.axes())?;
        let length = dot(along, along).sqrt();
        if !length.is_normal() {
            return Err(axis.fault("it has no direction; give one, such as [0, 0, 1]"));
        }
        Ok(Around { at, axis: along.map(|part| part / length) })
    }

    fn source(
        &self,
        name: &str,
        section: &Node,
        context: SectionContext,
        circuits: &mut Vec<Circuit>,
    ) -> Result<Option<Source>> {
        let is_3d = context.mesh.dimension == 3;
        let get = |key: &str| section.get(key);
        let Some(current) = get("current") else {
            if let Some(node) = get("turns").or(get("around")) {
                return Err(node.fault("a winding needs its `current`; add that"));
            }
            return optional(get("current_density"), |node| {
                let across = |[sin, cos]: [Coefficient; 2]| {
                    [sin, cos].map(|part| [Coefficient::default(), Coefficient::default(), part])
                };
                let density = if is_3d {
                    self.vector_pair(node, context)?
                } else {
                    across(self.pair(node, context, &self.scope(context, Allowed::DATA)?)?)
                };
                Ok(Source::Density(Box::new(density)))
            });
        };
        match (get("current_density"), get("turns"), get("around")) {
            (Some(node), ..) => return Err(node.fault("the region has `current` too; keep one of the two")),
            (_, _, Some(node)) if !is_3d => {
                return Err(node.fault("in 2D the current flows along z or phi; remove this"));
            }
            (_, None, _) | (_, _, None) if is_3d => {
                return Err(current.fault("in 3D this is a winding's; add `turns` and around = { at = [0, 0, 0], axis = [0, 0, 1] }, or give `current_density`"));
            }
            _ => {}
        }
        circuits.push(Circuit {
            name: name.to_owned(),
            current: self.total(current, context)?,
            turns: optional(get("turns"), |node| {
                Some(self.number(node)?).filter(|&turns| turns != 0.0).ok_or_else(|| node.fault("it cannot be zero"))
            })?,
            around: optional(get("around"), |node| self.around(node, context))?,
            size: 1.0,
            is_solid: false,
            origin: current.origin.as_str().into(),
        });
        Ok(Some(Source::Circuit(circuits.len() - 1)))
    }

    /// Lays a section's materials over a medium.
    fn fill(&self, section: &Node, context: SectionContext, medium: &mut Medium) -> Result<()> {
        let property = |node: &Node, least: f64, rule: &str| {
            let mut scope = self.scope(context, Allowed::PLACE)?;
            for name in ["B", "H"].into_iter().filter(|name| !self.constants.values.contains_key(*name)) {
                scope.barred.insert(name.to_owned(), "a material that saturates is given by a table, as `bh`");
            }
            let value = node.formula(&scope)?;
            if value.expr.constant().is_some_and(|value| value < least) { Err(node.fault(rule)) } else { Ok(value) }
        };
        for (key, node) in section.entries() {
            match key.as_str() {
                "mu_r" if section.get("bh").is_some() => {
                    return Err(node.fault("the region has `bh` too; keep one of the two"));
                }
                "mu_r" => {
                    medium.permeability =
                        Permeability::Relative(property(node, f64::MIN_POSITIVE, "it must be greater than zero")?)
                }
                "bh" => medium.permeability = self.bh_curve(node, context)?,
                "conductivity" => medium.conductivity = property(node, 0.0, "it cannot be negative")?,
                "remanence" if context.regime.is_harmonic() && !node.is_table() => {
                    return Err(node.fault(
                        "a magnet's field is steady, and has no part in a harmonic problem; remove it, or use [time]",
                    ));
                }
                "remanence" => medium.remanence = self.vector_pair(node, context)?,
                "velocity" if context.mesh.dimension == 3 || context.coordinates.is_radial() => {
                    return Err(node.fault("a conductor may move on a planar mesh only; remove this"));
                }
                "velocity" => medium.velocity = self.components(node, context, Allowed::DATA)?,
                _ => {}
            }
        }
        if matches!(medium.permeability, Permeability::Curve(..)) && medium.is_magnet() {
            return Err(section.fault("a magnet has `remanence` and `mu_r`, and no `bh`; remove one of the two"));
        }
        Ok(())
    }

    fn wall(&self, entry: &Node, context: SectionContext) -> Result<WallEntry> {
        let wall = match (entry.get("flux"), entry.get("applied")) {
            (Some(flux), None) if flux.choice(&[("tangent", true), ("normal", false)])? => Wall::Tangent,
            (Some(_), None) => Wall::Normal,
            (None, Some(applied)) => {
                let field = self.vector_pair(applied, context)?;
                let is_uniform = field.iter().flatten().all(|part| !part.expr.uses(crate::fem::symbols::POSITION));
                if !is_uniform || (context.coordinates.is_radial() && field.iter().any(|part| !part[0].expr.is_zero()))
                {
                    return Err(
                        applied.fault("an applied field is uniform, so it cannot use position, nor point along r")
                    );
                }
                Wall::Applied(Box::new(field))
            }
            _ => return Err(entry.fault("an entry needs exactly one of `flux` and `applied`")),
        };
        Ok(WallEntry { name: entry_name(entry)?, selector: self.selector(entry, context, false)?, wall })
    }

    fn body(&self, name: &str, node: &Node, mesh: &Mesh) -> Result<Body> {
        let mut zones = vec![false; mesh.zone_regions.len()];
        for region in node.items() {
            zones.iter_mut().zip(zones_of(mesh, region, &region.name()?)?).for_each(|(own, more)| *own |= more);
        }
        if node.items().is_empty() {
            return Err(node.fault("a body is a list of regions; name at least one"));
        }
        Ok(Body { name: name.to_owned(), zones, origin: node.origin.as_str().into() })
    }

    pub fn magnetics(&self, section: &Node, context: SectionContext, mesh: &Arc<Mesh>) -> Result<Magnetics> {
        check_setting(self.root, section, context)?;
        if mesh.dimension == 3 {
            self.check_3d_keys()?;
        }
        let on_axis = context.coordinates.is_radial() && mesh.points.iter().any(|point| point[0] == 0.0);
        let bodies = section.get("bodies").map_or(&[][..], Node::entries);
        let mut model = Magnetics {
            dimension: mesh.dimension,
            coordinates: context.coordinates,
            regime: context.regime,
            scheme: self.scheme(mesh, on_axis)?,
            depth: optional(section.get("depth"), |node| self.positive(node))?.unwrap_or(1.0),
            media: vec![Medium::air(); mesh.zone_regions.len()],
            zone_ranks: self.zone_ranks(mesh)?,
            regions: Vec::new(),
            circuits: Vec::new(),
            walls: vec![WallEntry { name: None, selector: Selector::whole_outside(), wall: Wall::Tangent }],
            periodic: self
                .root
                .items_of("periodic")
                .iter()
                .map(|entry| self.periodic(entry, context))
                .collect::<Result<_>>()?,
            bodies: bodies.iter().map(|(name, node)| self.body(name, node, mesh)).collect::<Result<_>>()?,
        };
        for (name, section) in self.root.get("region").map_or(&[][..], Node::entries) {
            let meant = find_regions(mesh, section, name)?;
            let source = self.source(name, section, context, &mut model.circuits)?;
            for (medium, regions) in model.media.iter_mut().zip(&mesh.zone_regions) {
                if let Some(region) = regions.iter().copied().find(|region| meant.contains(region)) {
                    self.fill(section, context, medium)?;
                    medium.region = Some(region);
                    medium.source = source.clone().unwrap_or(medium.source.clone());
                }
            }
            model.regions.push((name.clone(), zones_of(mesh, section, name)?));
        }
        for entry in self.root.items_of("boundary") {
            model.walls.push(self.wall(entry, context)?);
        }
        measure_circuits(&mut model, mesh)?;
        let is_driven = |medium: &Medium| medium.moves() && model.circuit_of(medium).is_some_and(|own| own.1.is_solid);
        if context.regime == (Regime::Harmonic { omega: 0.0 }) && model.media.iter().any(is_driven) {
            return Err(
                section.fault("at a frequency of zero, a moving conductor with `current` is static; remove [harmonic]")
            );
        }
        Ok(model)
    }
}

/// What is legal but may not be what was meant.
pub fn notes(model: &Magnetics, mesh: &Mesh) -> Vec<String> {
    let is_driven = model.has_sources() || model.media.iter().any(Medium::is_magnet) || !model.periodic.is_empty();
    let cases = [
        (
            mesh.piece_count() > 1,
            "the mesh is in several pieces, and no flux passes between them; mesh the air too, and join all in Gmsh with BooleanFragments",
        ),
        (!is_driven, "there is no current, magnet or applied field, so nothing drives a field"),
        (
            model.media.iter().any(|medium| medium.moves() && medium.conductivity.expr.is_zero()),
            "a `velocity` has no effect without `conductivity`",
        ),
    ];
    cases.into_iter().filter(|case| case.0).map(|case| case.1.to_owned()).collect()
}
