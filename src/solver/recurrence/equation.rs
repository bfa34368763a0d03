//! The stored matrices and loads of `M2 x'' + M1 x' + K x = f(t)`.

use crate::solver::structure::Structure;
use crate::sparse::Matrix;

pub struct Equation {
    pub stiffness: Matrix,
    /// The matrices of the first and of the second derivative.
    pub masses: [Option<Matrix>; 2],
    pub loads: Vec<Vec<f64>>,
    pub structure: Structure,
}

impl Equation {
    /// `K + rate M1 + rate^2 M2`
    pub fn step_matrix(&self, rate: f64) -> Matrix {
        let factors = [rate, rate * rate].into_iter().zip(&self.masses);
        let terms: Vec<(f64, &Matrix)> = factors.filter_map(|(factor, mass)| Some((factor, mass.as_ref()?))).collect();
        self.stiffness.plus(&terms)
    }
}
