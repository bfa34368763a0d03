//! The sections that change what a solve does: `[accuracy]`, `[adapt]` and `[modes]`.

use super::document::Node;
use super::reader::{Reader, optional};
use super::scope::SectionContext;
use crate::analysis::accuracy::{AccuracyOptions, Check};
use crate::analysis::{AdaptOptions, ModeOptions};
use crate::error::Result;
use crate::limits::MAX_COUNT;
use crate::physics::Regime;
use crate::physics::scalar::{Condition, Model};
use crate::solver::Wanted;
use crate::text::parse_number;

const USUAL_MAX_DOFS: usize = 2_000_000;
/// The cost of keeping modes apart grows with the square of their number.
const MOST_MODES: usize = 1000;

impl Reader<'_> {
    pub fn accuracy(&self) -> Result<AccuracyOptions> {
        let key = |key: &str| self.root.at("accuracy", key);
        let check = match key("check") {
            None => Check::Auto,
            Some(node) if matches!(node.text(), Ok("auto")) => Check::Auto,
            Some(node) => match node.flag() {
                Ok(true) => Check::Always,
                Ok(false) => Check::Never,
                Err(_) => return Err(node.fault("it must be true, false or \"auto\"")),
            },
        };
        if let Some(node) = key("tolerance") {
            if check == Check::Never {
                return Err(node.fault("a tolerance needs error bars, and `check` is false; remove one of the two"));
            }
            if self.root.get("adapt").is_some() {
                return Err(node.fault("it chooses the mesh, and so does [adapt]; remove one of the two"));
            }
        }
        let mut of = Vec::new();
        for node in key("of").map_or(&[][..], Node::items) {
            of.push((node.text()?.to_owned(), node.origin.clone()));
        }
        Ok(AccuracyOptions {
            check,
            tolerance: optional(key("tolerance"), |node| self.share_or_percentage(node))?,
            of,
            max_dofs: optional(key("max_dofs"), |node| self.whole(node, 1..=MAX_COUNT))?.unwrap_or(USUAL_MAX_DOFS),
            origin: key("tolerance").map_or(String::new(), |node| node.origin.clone()),
        })
    }

    fn share_or_percentage(&self, node: &Node) -> Result<f64> {
        let percentage = node.text().ok().and_then(|text| parse_number(text.trim().strip_suffix('%')?.trim()));
        let share = percentage.map_or_else(|| self.number(node), |percentage| Ok(percentage / 100.0))?;
        if !(1e-12..1.0).contains(&share) {
            return Err(node
                .fault("it is a share of each figure, such as 0.001 or \"0.1%\", and must be from 1e-12 to below 1"));
        }
        Ok(share)
    }
    pub fn adapt(&self, section: &Node, context: SectionContext) -> Result<AdaptOptions> {
        let root = self.root;
        let mesh = context.mesh;
        let reads_rows = |section: &Node| {
            section.get("g").is_some_and(|g| {
                [Some(g), g.get("sin"), g.get("cos")].into_iter().flatten().any(|part| part.get("file").is_some())
            })
        };
        let regions = root.get("region").map_or(&[][..], Node::entries).iter().map(|entry| &entry.1);
        let refusals = [
            (
                context.regime == Regime::Transient,
                "it is for steady and harmonic problems; for the steps, set `time.tolerance`",
            ),
            (
                root.get("modes").is_some(),
                "it cannot follow several modes at once; remove it, and use `wgfem converge`",
            ),
            (
                !mesh.shapes.iter().all(|shape| shape.is_simplex()),
                "it refines lines, triangles and tetrahedra; for a grid set `mesh.shape` to \"triangle\" or \"tet\", and in Gmsh do not recombine",
            ),
            (
                root.at("discretization", "basis").is_some_and(|basis| matches!(basis.text(), Ok("hermite"))),
                "it is for the Lagrange basis; remove `discretization.basis`",
            ),
            (
                mesh.dimension > 1 && !root.items_of("point_source").is_empty(),
                "a point source has infinite energy, which no mesh can resolve; spread it over a small region, or remove [adapt]",
            ),
            (
                regions.chain(root.get("equation")).any(reads_rows),
                "a `g` from a file belongs to one mesh; give a formula, or remove [adapt]",
            ),
        ];
        if let Some((_, reason)) = refusals.iter().find(|refusal| refusal.0) {
            return Err(section.fault(reason));
        }
        Ok(AdaptOptions {
            tolerance: optional(section.get("tolerance"), |node| self.share(node))?.unwrap_or(0.01),
            max_dofs: optional(section.get("max_dofs"), |node| self.whole(node, 1..=MAX_COUNT))?
                .unwrap_or(USUAL_MAX_DOFS),
            origin: section.origin.clone(),
        })
    }

    pub fn modes(&self, section: &Node, model: &Model) -> Result<ModeOptions> {
        let has_rate =
            |condition: &Condition| matches!(condition, Condition::Robin { rate, .. } if !rate.expr.is_zero());
        let refusals = [
            (model.regime != Regime::Steady, "it excludes [time] and [harmonic]; remove one"),
            (model.is_nonlinear(), "modes are those of a linear problem; remove the formulas' use of u"),
            (
                model.has_flow(),
                "with a `velocity` the problem is not symmetric, so its modes are not real; remove that",
            ),
            (
                model.boundaries.iter().any(|entry| has_rate(&entry.condition)),
                "with `robin.rate` the modes are damped, and not real; remove that",
            ),
            (
                !model.terminals.is_empty() || model.manufactured,
                "it excludes `terminals` and `manufactured`; remove one",
            ),
        ];
        if let Some((_, reason)) = refusals.iter().find(|refusal| refusal.0) {
            return Err(section.fault(reason));
        }
        let count = optional(section.get("count"), |node| self.whole(node, 1..=MOST_MODES))?.unwrap_or(6);
        let near = optional(section.get("near"), |node| self.number(node))?;
        let sections = self.root.get("region").map_or(&[][..], Node::entries).iter().map(|entry| &entry.1);
        let oscillates = sections.chain(self.root.get("equation")).any(|section| section.get("chi").is_some());
        Ok(ModeOptions { oscillates, wanted: Wanted { count, near }, origin: section.origin.clone() })
    }
}
