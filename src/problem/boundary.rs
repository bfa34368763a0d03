//! The `[[boundary]]` entries.

use super::document::Node;
use super::reader::{Reader, optional};
use super::scope::{Allowed, SectionContext, find_label};
use crate::error::Result;
use crate::mesh::{Boundary, Mesh};
use crate::physics::scalar::{BoundaryEntry, Condition, Floating, Model, Terminal};
use crate::physics::symbols::U;
use crate::physics::{Boundaries, Pair, Physics, Regime, Selector};
use crate::text::{excerpt, suggest};

/// Among the mesh's boundaries, those that a name means.
fn find_boundaries(mesh: &Mesh, node: &Node, name: &str) -> Result<Vec<usize>> {
    let labels = mesh.boundaries.iter().map(|boundary| &boundary.label);
    let Some(first) = find_label(labels.clone(), name).map(|index| &mesh.boundaries[index]) else {
        let aside = match find_label(mesh.regions.iter(), name) {
            Some(_) => format!(" (it is a region of this {}D mesh)", mesh.dimension),
            None if mesh.boundaries.is_empty() => {
                " (it has no named boundaries: add physical groups, and in MSH 2.2 do not use Mesh.SaveAll)".to_owned()
            }
            None => String::new(),
        };
        let known = || suggest(name, labels.map(|label| label.name.as_str()).chain(["all"]));
        let advice = mesh.missing_group_hint(name).map_or_else(known, str::to_owned);
        return Err(node.fault(format_args!("the mesh has no boundary `{}`{aside}; {advice}", excerpt(name))));
    };
    let is_meant = |other: &Boundary| {
        other.dimension == first.dimension && (other.label == first.label || other.label.name == name)
    };
    let meant: Vec<usize> = (0..mesh.boundaries.len()).filter(|&group| is_meant(&mesh.boundaries[group])).collect();
    match meant.iter().map(|&group| mesh.boundaries[group].strays).sum::<usize>() {
        0 => Ok(meant),
        strays => Err(node.fault(format_args!(
            "{strays} element(s) of `{}` lie on no cell's side; in Gmsh, embed it in the body or fragment the two together",
            excerpt(name)
        ))),
    }
}

/// Adds the boundary that a name means. Unless `any_dimension`, it must have an area.
pub fn select(selector: &mut Selector, mesh: &Mesh, node: &Node, any_dimension: bool) -> Result<()> {
    let name = node.name()?;
    if name == "all" && mesh.boundaries.iter().all(|boundary| boundary.label.name != name) {
        selector.outside = true;
        return Ok(());
    }
    let groups = find_boundaries(mesh, node, &name)?;
    if !any_dimension && groups.iter().any(|&group| mesh.boundaries[group].dimension + 1 < mesh.dimension) {
        return Err(node.fault(format_args!(
            "`{}` is a point or a curve with no area for a flux to cross; use `dirichlet` or [[point_source]]",
            excerpt(&name)
        )));
    }
    selector.groups.extend(groups);
    Ok(())
}

/// The boundaries that names mean, where the `name` of an entry wins over the mesh's.
pub fn find_named_boundaries(
    mesh: &Mesh,
    nodes: &[Node],
    entry_names: &[Option<&str>],
    any_dimension: bool,
) -> Result<Boundaries> {
    let mut found = Boundaries::default();
    for node in nodes {
        let name = node.name()?;
        let known = found.entries.len();
        found.selector.origin = node.origin.as_str().into();
        found.entries.extend((0..entry_names.len()).filter(|&entry| entry_names[entry] == Some(&name)));
        if found.entries.len() == known {
            select(&mut found.selector, mesh, node, any_dimension)?;
        }
    }
    Ok(found)
}

/// An entry's `name`.
pub fn entry_name(entry: &Node) -> Result<Option<String>> {
    match optional(entry.get("name"), Node::name)? {
        Some(name) if name == "all" || name.is_empty() => Err(entry
            .require("name", "")?
            .fault("this cannot be a name, and `all` is the whole outside; choose another")),
        name => Ok(name),
    }
}

impl Reader<'_> {
    /// An entry's `on` and `where`.
    pub fn selector(&self, entry: &Node, context: SectionContext, any_dimension: bool) -> Result<Selector> {
        let test =
            optional(entry.get("where"), |node| node.formula(&self.scope(context, Allowed::PLACE.on_boundary())?))?;
        let outside = entry.get("on").is_none();
        let mut selector = Selector { outside, test, origin: entry.origin.as_str().into(), ..Selector::default() };
        entry.items_of("on").iter().try_for_each(|node| select(&mut selector, context.mesh, node, any_dimension))?;
        Ok(selector)
    }

    fn condition(&self, entry: &Node, context: SectionContext, floating: &mut Vec<Floating>) -> Result<Condition> {
        if ["dirichlet", "neumann", "robin", "floating"].iter().filter(|key| entry.get(key).is_some()).count() != 1 {
            return Err(entry.fault("an entry needs exactly one of `dirichlet`, `neumann`, `robin` and `floating`"));
        }
        let natural = self.scope(context, Allowed::COEFFICIENT.on_boundary())?;
        match (entry.get("dirichlet"), entry.get("neumann"), entry.get("robin")) {
            (Some(value), None, None) => Ok(Condition::Dirichlet(self.pair(
                value,
                context,
                &self.scope(context, Allowed::DATA.on_boundary())?,
            )?)),
            (None, Some(flux), None) => Ok(Condition::Neumann(self.pair(flux, context, &natural)?)),
            (None, None, Some(robin)) => {
                let has_rate_alone = robin.get("rate").is_some() && robin.get("beta").is_none();
                let beta =
                    if has_rate_alone { Default::default() } else { robin.require("beta", "10")?.formula(&natural)? };
                let outside = robin.get("u").map_or(Ok(Pair::default()), |node| self.pair(node, context, &natural))?;
                let rate = optional(robin.get("rate"), |node| node.formula(&natural))?.unwrap_or_default();
                // An outside value that follows u, as in "u - 1", only sets a flux.
                if outside[0].expr.derivative(U).constant() == Some(1.0) && rate.expr.is_zero() {
                    let flux = &beta.expr * outside[0].expr.substitute(&[(U.into(), 0.0.into())]);
                    return Ok(Condition::Neumann([outside[0].with(flux), Default::default()]));
                }
                Ok(Condition::Robin { beta, rate, outside, inflow: Pair::default() })
            }
            _ => {
                let named = optional(entry.get("name").or(entry.items_of("on").first()), Node::name)?;
                let name = named
                    .ok_or_else(|| entry.fault("a floating conductor is reported by name; give it `name` or `on`"))?;
                let inflow = self.total(entry.require("floating", "0")?, context)?;
                floating.push(Floating { name, inflow, origin: entry.origin.as_str().into() });
                Ok(Condition::Floating(floating.len() - 1))
            }
        }
    }

    /// With `manufactured`, a boundary with no entry gets the exact flux, or the exact value if there are no entries at all.
    pub fn boundaries(
        &self,
        context: SectionContext,
        manufactured: bool,
        floating: &mut Vec<Floating>,
    ) -> Result<Vec<BoundaryEntry>> {
        let nodes = self.root.items_of("boundary");
        let mut entries = Vec::new();
        if manufactured {
            let kind = if nodes.is_empty() { Condition::Dirichlet } else { Condition::Neumann };
            entries.push(BoundaryEntry {
                name: None,
                selector: Selector::whole_outside(),
                condition: kind(Pair::default()),
            });
        }
        for node in nodes {
            let condition = self.condition(node, context, floating)?;
            let selector =
                self.selector(node, context, matches!(condition, Condition::Dirichlet(_) | Condition::Floating(_)))?;
            entries.push(BoundaryEntry { name: entry_name(node)?, selector, condition });
        }
        Ok(entries)
    }

    pub fn terminals(&self, context: SectionContext, model: &Model) -> Result<Vec<Terminal>> {
        let mut terminals: Vec<Terminal> = Vec::new();
        for node in self.root.at("output", "terminals").map_or(&[][..], Node::items) {
            if context.regime != Regime::Steady || model.is_nonlinear() {
                return Err(node.fault("`terminals` is for a steady linear problem; remove it, or [time], [harmonic] and the formulas' use of u"));
            }
            let name = node.name()?;
            if name == "all" || terminals.iter().any(|known| known.name == name) {
                return Err(node.fault("each terminal is one named boundary, listed once"));
            }
            let boundary = find_named_boundaries(context.mesh, std::slice::from_ref(node), &model.entry_names(), true)?;
            terminals.push(Terminal { name, boundary });
        }
        Ok(terminals)
    }
}
