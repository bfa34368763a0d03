//! Integrals of formulas that may have narrow peaks or jumps, with interval bounds to show where to look.

use super::interval::{Bounder, Interval};
use super::{Expr, Variable};

/// The two-point Gauss rule's abscissae on [0, 1].
pub const GAUSS_PAIR: [f64; 2] = [0.211_324_865_405_187_1, 0.788_675_134_594_812_9];

/// A box within the unit cube. Axes beyond its dimension have no width.
pub type Panel = [Interval; 3];

/// Cuts the unit cube into at most `most` panels, always halving the one over which a function may vary most.
/// `bounds` encloses the function's values on a panel. Halving stops early once the integral's uncertainty is only this
/// `share` of its size.
pub fn panels(dimension: usize, most: usize, share: f64, bounds: impl Fn(&Panel) -> Interval) -> Vec<Panel> {
    /// Infinite bounds, at a singularity, must still shrink with their panel.
    const HUGE: f64 = 1e100;
    struct BoundedPanel {
        panel: Panel,
        uncertainty: f64,
        amount: f64,
    }
    let weigh = |panel: Panel| {
        let bounds = bounds(&panel);
        let size = panel_size(&panel, dimension);
        BoundedPanel { panel, uncertainty: size * bounds.width().min(HUGE), amount: size * bounds.size().min(HUGE) }
    };
    let unit = std::array::from_fn(|axis| Interval { low: 0.0, high: f64::from(axis < dimension) });
    let mut all = vec![weigh(unit)];
    while all.len() < most {
        let (uncertainty, amount) =
            all.iter().fold((0.0, 0.0), |sums, one| (sums.0 + one.uncertainty, sums.1 + one.amount));
        if uncertainty <= share * amount {
            break;
        }
        // The worst quarter is halved in one round, so that sorting stays cheap.
        all.sort_by(|a, b| a.uncertainty.total_cmp(&b.uncertainty));
        let worst = all[all.len() - 1].uncertainty;
        let count = all.iter().rev().take(all.len().div_ceil(4)).filter(|one| one.uncertainty > 0.1 * worst).count();
        for BoundedPanel { panel, .. } in all.split_off(all.len() - count.max(1)) {
            let axis = (0..dimension).rev().max_by(|&a, &b| panel[a].width().total_cmp(&panel[b].width())).unwrap_or(0);
            let mut lower = panel;
            let mut upper = panel;
            lower[axis].high = panel[axis].middle();
            upper[axis].low = panel[axis].middle();
            all.extend([weigh(lower), weigh(upper)]);
        }
    }
    all.into_iter().map(|one| one.panel).collect()
}

fn panel_size(panel: &Panel, dimension: usize) -> f64 {
    panel[..dimension].iter().map(|side| side.width()).product()
}

/// The points of a tensor-product rule with these two abscissae on a panel, each with its weight.
pub fn panel_points(panel: &Panel, dimension: usize, shares: [f64; 2]) -> impl Iterator<Item = ([f64; 3], f64)> {
    let weight = panel_size(panel, dimension) / f64::from(1 << dimension);
    (0..1 << dimension).map(move |corner: usize| {
        (std::array::from_fn(|axis| panel[axis].low + shares[corner >> axis & 1] * panel[axis].width()), weight)
    })
}

/// A formula as a function of one variable.
pub struct Curve {
    pub expr: Expr,
    variable: Variable,
    bounder: Bounder,
}

impl Curve {
    pub fn new(expr: Expr, variable: impl Into<Variable>) -> Self {
        Self { bounder: Bounder::new(&expr), expr, variable: variable.into() }
    }

    pub fn bounds(&self, span: Interval) -> Interval {
        self.bounder.bounds(|variable| if variable == self.variable { span } else { Interval::ANY })
    }

    pub fn at(&self, argument: f64) -> f64 {
        self.bounds(Interval::at(argument)).low
    }

    /// Points that divide a span into pieces on which the curve varies little.
    pub fn breakpoints(&self, span: Interval) -> Vec<f64> {
        const MOST_PANELS: usize = 96;
        const DOUBT: f64 = 0.02;
        let stretched = |share: f64| span.low + share * span.width();
        let bounds =
            |panel: &Panel| self.bounds(Interval { low: stretched(panel[0].low), high: stretched(panel[0].high) });
        let mut points: Vec<f64> =
            panels(1, MOST_PANELS, DOUBT, bounds).iter().map(|panel| stretched(panel[0].low)).collect();
        points.sort_by(f64::total_cmp);
        points.push(span.high);
        points
    }

    /// The integral over a span, and that of the magnitude.
    pub fn integrals(&self, span: Interval) -> [f64; 2] {
        let mut sums = [0.0; 2];
        for ends in self.breakpoints(span).windows(2) {
            for share in GAUSS_PAIR {
                let part = 0.5 * (ends[1] - ends[0]) * self.at(ends[0] + share * (ends[1] - ends[0]));
                sums = [sums[0] + part, sums[1] + part.abs()];
            }
        }
        sums
    }
}
