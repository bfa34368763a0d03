//! The sections that describe the equation: `[discretization]`, `[equation]`, `[region]` and `[[point_source]]`.

use super::document::Node;
use super::reader::{Reader, optional};
use super::rows::Rows;
use super::schema::check_keys;
use super::scope::{Allowed, SectionContext, find_regions};
use crate::error::{Result, refuse};
use crate::fem::Coordinates;
use crate::formula::{Coefficient, Scope};
use crate::limits::MAX_QUADRATURE_DEGREE;
use crate::mesh::{Mesh, Shape};

use crate::physics::scalar::{
    BoundaryEntry, Condition, Elements, Floating, Interpolated, Latent, Material, Model, Nodal, PointSource, Scheme,
};
use crate::text::csv::Sheet;
use std::sync::Arc;

impl Reader<'_> {
    pub fn scheme(&self, mesh: &Mesh, singular_axis: bool) -> Result<Scheme> {
        let empty = Node::empty(self.root.origin.clone());
        let section = self.root.get("discretization").unwrap_or(&empty);
        let is = |key: &str, [no, yes]: [&str; 2]| {
            optional(section.get(key), |node| node.choice(&[(no, false), (yes, true)])).map(|flag| flag == Some(true))
        };
        let order = optional(section.get("order"), |node| self.whole(node, 1..=3))?;
        let mut interpolate = [None; 3];
        for (order, key) in interpolate.iter_mut().zip(["lambda", "gamma", "f"]) {
            *order = optional(section.at("interpolate", key), |node| self.whole(node, 1..=3))?;
        }
        let basis = match (is("method", ["fem", "fdm"])?, is("basis", ["lagrange", "hermite"])?) {
            (true, hermite) if hermite || order > Some(1) => {
                return Err(section.fault("finite differences have no basis or order to choose; remove those keys"));
            }
            (true, _) => Elements::Differences,
            (false, true) if order.is_some_and(|order| order != 3) => {
                return Err(section.fault("the Hermite basis is cubic; set order = 3"));
            }
            (false, true) => Elements::Hermite,
            (false, false) => Elements::Lagrange(order.unwrap_or(mesh.order)),
        };
        let is_split = self.given_mesh.is_none() && !self.root.require("mesh", "")?.items_of("split").is_empty();
        // Differences are lumped already.
        let lumped = is("mass", ["consistent", "lumped"])? && basis != Elements::Differences;
        let upwind = is("stabilization", ["none", "supg"])?;
        let unsupported = [
            (
                upwind && basis == Elements::Differences,
                "stabilization = \"supg\" is for finite elements; use method = \"fem\"",
            ),
            (
                lumped && basis != Elements::Lagrange(1),
                "mass = \"lumped\" is for linear elements; set order = 1, or remove it",
            ),
            (
                basis == Elements::Differences && !(mesh.is_grid() && mesh.shapes[0] == Shape::Quad && !is_split),
                "method = \"fdm\" needs a 2D grid of rectangles without split boxes; use method = \"fem\"",
            ),
            (
                basis == Elements::Differences && singular_axis,
                "five-point differences would divide by r = 0 here; use method = \"fem\"",
            ),
            (
                is_split && basis != Elements::Lagrange(1),
                "five-node rectangles are bilinear; use order = 1, or remove [[mesh.split]]",
            ),
            (
                (basis != Elements::Lagrange(1) || interpolate.iter().any(|&order| order > Some(1)))
                    && mesh.shapes.contains(&Shape::Pyramid),
                "pyramids are linear only; use order = 1, or mesh without pyramids",
            ),
        ];
        if let Some((_, message)) = unsupported.iter().find(|rule| rule.0) {
            return Err(section.fault(message));
        }
        let quadrature = optional(section.get("quadrature"), |node| self.whole(node, 0..=MAX_QUADRATURE_DEGREE))?;
        let [lambda, gamma, source] = interpolate;
        Ok(Scheme { elements: basis, quadrature, interpolated: Interpolated { lambda, gamma, source }, lumped, upwind })
    }

    fn latent(&self, node: &Node, context: SectionContext) -> Result<Option<Latent>> {
        if context.regime.is_harmonic() {
            return Err(node.fault("a harmonic problem must be linear, so latent heat needs [time]"));
        }
        check_keys(node, &["heat", "from", "to"])?;
        let heat = self.number(node.require("heat", "3e8, in latent = { heat = 3e8, from = -0.5, to = 0.5 }")?)?;
        let from = self.number(node.require("from", "0")?)?;
        let to = self.number(node.require("to", "0")?)?;
        if heat < 0.0 || from > to {
            return Err(
                node.fault("the heat is taken up as u rises, so `heat` cannot be negative, nor `to` below `from`")
            );
        }
        Ok((heat > 0.0).then_some(Latent { heat, from, to }))
    }

    fn lambda(&self, node: &Node, dimension: usize, scope: &Scope) -> Result<[[Coefficient; 3]; 3]> {
        let mut lambda: [[Coefficient; 3]; 3] = Default::default();
        let rows = node.items();
        let full = rows.iter().any(Node::is_list);
        if (node.is_list() && rows.len() != dimension)
            || (full && rows.iter().any(|row| !row.is_list() || row.items().len() != dimension))
        {
            return Err(node.fault(format_args!(
                "lambda is one value, a list of {dimension}, or {dimension} lists of {dimension}"
            )));
        }
        for (row, column) in (0..dimension)
            .flat_map(|row| (0..dimension).map(move |column| (row, column)))
            .filter(|(row, column)| full || row == column)
        {
            lambda[row][column] =
                if full { &rows[row].items()[column] } else { &rows[row.min(rows.len() - 1)] }.formula(scope)?;
        }
        Ok(lambda)
    }

    fn g(&mut self, node: &Node, context: SectionContext) -> Result<[Nodal; 2]> {
        let scope = self.scope(context, Allowed::DATA)?;
        let mut parts: [Nodal; 2] = Default::default();
        let written = self.parts(node, context, |part| Ok(Some(part.clone())))?;
        for (index, part) in written.iter().enumerate().filter_map(|(index, part)| Some((index, part.as_ref()?))) {
            let Some(file) = part.get("file") else {
                parts[index] = Nodal::Formula(part.formula(&scope)?);
                continue;
            };
            check_keys(part, &["file", "column"])?;
            let sheet = Arc::new(Sheet::read(&self.input(file)?).map_err(|error| error.at(&file.origin))?);
            self.notes.extend(sheet.notes.iter().cloned());
            let name = part.get("column").map_or(Ok("u"), Node::text)?;
            let column = |name: &str| {
                let values = sheet.named_column(name)?;
                let origin = part.origin.clone();
                Ok(Nodal::Values(Arc::new(Rows { sheet: sheet.clone(), values, axes: context.axes(), origin })))
            };
            // A harmonic result has two columns for one name.
            if context.regime.is_harmonic()
                && node.get("file").is_some()
                && sheet.find(name).is_none()
                && sheet.find(&format!("{name}_sin")).is_some()
            {
                return Ok([column(&format!("{name}_sin"))?, column(&format!("{name}_cos"))?]);
            }
            parts[index] = column(name).map_err(|error: crate::Error| error.at(&part.origin))?;
        }
        Ok(parts)
    }

    /// A coefficient that in a harmonic problem may be `{ re, im }`.
    fn complex<T: Default>(
        &self,
        node: &Node,
        context: SectionContext,
        read: impl Fn(&Node) -> Result<T>,
    ) -> Result<(T, T)> {
        if !node.is_table() {
            return Ok((read(node)?, T::default()));
        }
        check_keys(node, &["re", "im"])?;
        if !context.regime.is_harmonic() {
            return Err(node.fault("`re` and `im` need a [harmonic] section; add one, or give a plain value"));
        }
        Ok((read(node.require("re", "2")?)?, optional(node.get("im"), read)?.unwrap_or_default()))
    }

    /// Lays a section's keys over a material.
    fn apply(&mut self, section: &Node, context: SectionContext, material: &mut Material) -> Result<()> {
        let scope = self.scope(context, Allowed::COEFFICIENT)?;
        for (key, node) in section.entries() {
            match key.as_str() {
                "lambda" => {
                    (material.lambda, material.lambda_im) =
                        self.complex(node, context, |part| self.lambda(part, context.mesh.dimension, &scope))?
                }
                "gamma" => {
                    (material.gamma, material.gamma_im) = self.complex(node, context, |part| part.formula(&scope))?
                }
                "sigma" => material.sigma = node.formula(&scope)?,
                "chi" => material.chi = node.formula(&scope)?,
                "f" => material.source = self.pair(node, context, &scope)?,
                "latent" => material.latent = self.latent(node, context)?,
                "initial" => material.initial = Some(node.formula(&self.scope(context, Allowed::DATA)?)?),
                "g" => material.g = self.g(node, context)?,
                "exact" => material.exact = Some(self.pair(node, context, &self.scope(context, Allowed::DATA)?)?),
                "velocity" if node.items().len() != context.mesh.dimension => {
                    return Err(node.fault(format_args!(
                        "the velocity needs {} component(s), one for each axis",
                        context.mesh.dimension
                    )));
                }
                "velocity" => material
                    .velocity
                    .iter_mut()
                    .zip(node.items())
                    .try_for_each(|(part, node)| node.formula(&scope).map(|read| *part = read))?,
                _ => {}
            }
        }
        Ok(())
    }

    /// Each zone's material. Where a cell is in several regions, the later section wins.
    fn materials(&mut self, context: SectionContext, floating: &mut Vec<Floating>) -> Result<Vec<Material>> {
        let root = self.root;
        let mesh = context.mesh;
        let mut base = Material::default();
        (0..context.mesh.dimension).for_each(|axis| base.lambda[axis][axis].expr = 1.0.into());
        base.chi.expr = f64::from(root.get("modes").is_some()).into();
        root.get("equation").iter().try_for_each(|section| self.apply(section, context, &mut base))?;
        let mut materials = vec![base; mesh.zone_regions.len()];
        for (name, section) in root.get("region").map_or(&[][..], Node::entries) {
            let meant = find_regions(mesh, section, name)?;
            if let Some(node) = section.get("floating") {
                if let Some(source) = section.get("f").or(section.get("g")) {
                    return Err(
                        source.fault("a floating region's source is the total that `floating` gives; remove this")
                    );
                }
                floating.push(Floating {
                    name: name.clone(),
                    inflow: self.total(node, context)?,
                    origin: node.origin.as_str().into(),
                });
            }
            for (material, regions) in materials.iter_mut().zip(&mesh.zone_regions) {
                if let Some(region) = regions.iter().copied().find(|region| meant.contains(region)) {
                    self.apply(section, context, material)?;
                    material.region = Some(region);
                    material.floating = section.get("floating").map(|_| floating.len() - 1).or(material.floating);
                }
            }
        }
        // A conductor has no gradient, and the terms that need one would leave only their rounding.
        for material in materials.iter_mut().filter(|material| material.floating.is_some()) {
            let Material { gamma, gamma_im, sigma, chi, exact, latent, floating, initial, region, .. } =
                std::mem::take(material);
            *material = Material {
                gamma,
                gamma_im,
                sigma,
                chi,
                exact,
                latent,
                floating,
                initial,
                region,
                ..Material::default()
            };
        }
        // A zone without cells, as outside blocks that cover a grid, must not count when asking what the problem has.
        let mut populated = vec![false; materials.len()];
        mesh.zones.iter().for_each(|&zone| populated[zone as usize] = true);
        let stand_in = materials[mesh.zones[0] as usize].clone();
        materials
            .iter_mut()
            .zip(populated)
            .filter(|pair| !pair.1)
            .for_each(|(material, _)| *material = stand_in.clone());
        Ok(materials)
    }

    pub fn model(&mut self, context: SectionContext) -> Result<Model> {
        let root = self.root;
        let SectionContext { mesh, coordinates, regime } = context;
        let operator = root.at("equation", "operator");
        let curl_curl =
            optional(operator, |node| node.choice(&[("div-grad", false), ("curl-curl", true)]))? == Some(true);
        if curl_curl
            && coordinates != Coordinates::Cylindrical
            && let Some(node) = operator
        {
            return Err(
                node.fault("curl-curl needs coordinates = \"cylindrical\"; in a plane, div-grad is the same operator")
            );
        }
        let singular_axis =
            (curl_curl || coordinates == Coordinates::Polar) && mesh.points.iter().any(|point| point[0] == 0.0);
        let modal = root.get("modes").is_some();
        let mut model = Model {
            curl_curl,
            modal,
            zone_ranks: self.zone_ranks(mesh)?,
            reports_fluxes: !modal,
            ..Model::new(mesh.dimension, coordinates, regime, self.scheme(mesh, singular_axis)?)
        };
        model.materials = self.materials(context, &mut model.floating)?;
        let manufactured = root.at("equation", "manufactured").filter(|node| node.flag().unwrap_or(true));
        model.boundaries =
            self.boundaries(context, optional(manufactured, Node::flag)?.is_some(), &mut model.floating)?;
        for (index, conductor) in model.floating.iter().enumerate() {
            if model.floating[..index].iter().any(|other| other.name == conductor.name) {
                refuse!(
                    "{}: another floating conductor is called `{}`; give this one its own `name`",
                    conductor.origin,
                    conductor.name
                );
            }
        }
        model.contacts =
            root.items_of("contact").iter().map(|entry| self.contact(entry, context)).collect::<Result<_>>()?;
        model.periodic =
            root.items_of("periodic").iter().map(|entry| self.periodic(entry, context)).collect::<Result<_>>()?;
        if let Some(odd) = model.periodic.iter().find(|pair| pair.sign < 0.0 && model.has_latent_heat()) {
            refuse!(
                "{}: latent heat is not the same for u and -u, so sign = -1 cannot go with it; model the whole period",
                odd.origin
            );
        }
        for source in root.items_of("point_source") {
            let at = source.require("at", "[0.5, 0.5]")?;
            let value = self.pair(source.require("value", "1")?, context, &self.scope(context, Allowed::DATA)?)?;
            model.point_sources.push(PointSource {
                at: self.point(at, &coordinates.axes()[..mesh.dimension])?,
                value,
                origin: at.origin.as_str().into(),
            });
        }
        // A mode is no approximation of `exact`.
        if modal && manufactured.is_none() {
            model.materials.iter_mut().for_each(|material| material.exact = None);
        }
        if let Some(node) = manufactured {
            let has_g = model.materials.iter().any(Material::has_g);
            if has_g
                || !model.point_sources.is_empty()
                || model.materials.iter().any(|material| material.exact.is_none())
            {
                return Err(node.fault("deriving the data needs `exact` in every region, and no `g` or point source"));
            }
            let has_rate = |entry: &BoundaryEntry| matches!(&entry.condition, Condition::Robin { rate, .. } if !rate.expr.is_zero());
            if !model.floating.is_empty() || !model.contacts.is_empty() || model.boundaries.iter().any(has_rate) {
                return Err(node.fault("the data of `floating`, [[contact]] and `robin.rate` are not derived; remove those, or give `exact` alone"));
            }
            model.manufacture();
        }
        model.terminals = self.terminals(context, &model)?;
        Ok(model)
    }
}
