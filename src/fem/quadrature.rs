//! Quadrature of any degree: symmetric rules on simplices where they are shorter, else Gauss-Jacobi on collapsed cubes.

use crate::mesh::{Point, Shape};

/// Points with their weights.
pub type Rule = Vec<(Point, f64)>;

/// The rule of `count` points on [0, 1] for the weight `(1 - x)^power`.
fn gauss_jacobi(count: usize, power: usize) -> Vec<(f64, f64)> {
    let n = count as f64;
    let a = power as f64;
    // The Jacobi polynomial and its derivative on [-1, 1], by the three-term recurrence.
    let polynomial = |x: f64| {
        let mut before = 1.0;
        let mut now = 0.5 * (a + (a + 2.0) * x);
        for k in (2..=count).map(|k| k as f64) {
            let c = 2.0 * k + a;
            let next = (c - 1.0) * (c * (c - 2.0) * x + a * a) * now - 2.0 * (k + a - 1.0) * (k - 1.0) * c * before;
            before = now;
            now = next / (2.0 * k * (k + a) * (c - 2.0));
        }
        let c = 2.0 * n + a;
        (now, n * ((a - c * x) * now + 2.0 * (n + a) * before) / (c * (1.0 - x * x)))
    };
    let mut roots: Vec<f64> = Vec::new();
    for index in 0..count {
        let guess = -(std::f64::consts::PI * (index as f64 + 0.5) / n).cos();
        let mut x = roots.last().map_or(guess, |last| 0.5 * (guess + last));
        for _ in 0..100 {
            let (value, slope) = polynomial(x);
            let step = value / (slope - value * roots.iter().map(|root| 1.0 / (x - root)).sum::<f64>());
            x -= step;
            if step.abs() < 1e-16 {
                break;
            }
        }
        roots.push(x);
    }
    roots.into_iter().map(|x| (0.5 * (x + 1.0), 1.0 / ((1.0 - x * x) * polynomial(x).1.powi(2)))).collect()
}

/// A rule on the base, shrunk towards an apex along one more axis.
fn cone(base: &Rule, base_dimension: usize, degree: usize) -> Rule {
    let level = |(height, weight): (f64, f64)| {
        base.iter().map(move |&(point, share)| {
            (
                std::array::from_fn(|axis| if axis == base_dimension { height } else { point[axis] * (1.0 - height) }),
                share * weight,
            )
        })
    };
    gauss_jacobi(degree / 2 + 1, base_dimension).into_iter().flat_map(level).collect()
}

/// Points of a simplex that differ only in the order of their barycentric coordinates: all but the last of one point's,
/// and each point's share of the volume.
type Orbit = (&'static [f64], f64);

/// Dunavant's rules on the triangle, and Walkington's and Keast's on the tetrahedron. All weights are positive.
fn symmetric_orbits(dimension: usize, degree: usize) -> Option<&'static [Orbit]> {
    Some(match (dimension, degree) {
        (2, 4) => &[
            (&[0.445_948_490_915_964_9; 2], 0.223_381_589_678_011_47),
            (&[0.091_576_213_509_770_74; 2], 0.109_951_743_655_321_87),
        ],
        (2, 6) => &[
            (&[0.063_089_014_491_502_23; 2], 0.050_844_906_370_206_82),
            (&[0.249_286_745_170_910_42; 2], 0.116_786_275_726_379_37),
            (&[0.053_145_049_844_816_95, 0.310_352_451_033_784_4], 0.082_851_075_618_373_57),
        ],
        (3, 4 | 5) => &[
            (&[0.092_735_250_310_891_23; 3], 0.073_493_043_116_361_95),
            (&[0.310_885_919_263_300_6; 3], 0.112_687_925_718_015_85),
            (&[0.045_503_704_125_649_65, 0.045_503_704_125_649_65, 0.454_496_295_874_350_35], 0.042_546_020_777_081_47),
        ],
        (3, 6) => &[
            (&[0.214_602_871_259_152_03; 3], 0.039_922_750_258_167_49),
            (&[0.040_673_958_534_611_35; 3], 0.010_077_211_055_320_643),
            (&[0.322_337_890_142_275_5; 3], 0.055_357_181_543_654_72),
            (&[0.063_661_001_875_017_52, 0.063_661_001_875_017_52, 0.269_672_331_458_315_8], 27.0 / 560.0),
        ],
        _ => return None,
    })
}

fn from_orbits(orbits: &[Orbit]) -> Rule {
    let mut rule = Rule::new();
    for &(given, share) in orbits {
        let dimension = given.len();
        let coordinates = [given, &[1.0 - given.iter().sum::<f64>()]].concat();
        for code in 0..coordinates.len().pow(dimension as u32) {
            let picks: Vec<usize> =
                (0..dimension).map(|axis| code / coordinates.len().pow(axis as u32) % coordinates.len()).collect();
            let point: Point = std::array::from_fn(|axis| picks.get(axis).map_or(0.0, |&pick| coordinates[pick]));
            let is_order = (1..dimension).all(|axis| !picks[..axis].contains(&picks[axis]));
            if is_order && rule.iter().all(|known| crate::mesh::matching::distance(known.0, point) > 1e-9) {
                rule.push((point, share / (1..=dimension).product::<usize>() as f64));
            }
        }
    }
    rule
}

fn simplex(dimension: usize, degree: usize) -> Rule {
    if let Some(orbits) = symmetric_orbits(dimension, degree) {
        return from_orbits(orbits);
    }
    match (dimension, degree) {
        (0, _) => vec![([0.0; 3], 1.0)],
        // The most used case has a symmetric rule with one point for each vertex.
        (2.., 2) => {
            let d = dimension as f64;
            let low = (1.0 - (d + 2.0).sqrt().recip()) / (d + 1.0);
            let coordinate = |vertex: usize, axis: usize| if axis == vertex { 1.0 - d * low } else { low };
            let point = |vertex: usize| {
                std::array::from_fn(|axis| if axis < dimension { coordinate(vertex, axis) } else { 0.0 })
            };
            (0..=dimension).map(|vertex| (point(vertex), 1.0 / (1..=dimension + 1).product::<usize>() as f64)).collect()
        }
        _ => cone(&simplex(dimension - 1, degree), dimension - 1, degree),
    }
}

/// Exact for polynomials of this degree on each of the shape's factors.
pub fn on_cell(shape: Shape, degree: usize) -> Rule {
    if shape == Shape::Pyramid {
        return cone(&on_cell(Shape::Quad, degree), 2, degree);
    }
    shape.factor_axes().fold(simplex(0, degree), |rule, axes| {
        let joined = |(added, weight): (Point, f64)| {
            let first = axes.start;
            rule.iter().map(move |&(point, share)| {
                (
                    std::array::from_fn(|axis| if axis < first { point[axis] } else { added[axis - first] }),
                    share * weight,
                )
            })
        };
        simplex(axes.len(), degree).into_iter().flat_map(joined).collect()
    })
}

/// The trapezoidal rule on a line or rectangle, which makes bilinear elements the five-point scheme.
pub fn at_vertices(shape: Shape) -> Rule {
    let count = shape.vertices().len();
    (0..count).map(|vertex| (shape.vertex(vertex), 1.0 / count as f64)).collect()
}

/// A rectangle's rule on each of its quarters.
pub fn on_quarters(rule: &Rule) -> Rule {
    let quarter = |corner: Point| {
        rule.iter().map(move |&(point, weight)| (crate::mesh::toward(point, corner, 0.5), 0.25 * weight))
    };
    (0..4).map(|vertex| Shape::Quad.vertex(vertex)).flat_map(quarter).collect()
}

/// A line's rule on each of its halves.
pub fn on_halves(rule: &Rule) -> Rule {
    let half = |start: f64| rule.iter().map(move |&(point, weight)| ([start + 0.5 * point[0], 0.0, 0.0], 0.5 * weight));
    half(0.0).chain(half(0.5)).collect()
}

/// The rule that `rule_for` gives for a face's own shape, laid on that face of a cell.
pub fn on_face(shape: Shape, face: &[usize], rule_for: impl Fn(Shape) -> Rule) -> Rule {
    let flat = if face.len() == 1 {
        simplex(0, 0)
    } else {
        rule_for([Shape::Line, Shape::Triangle, Shape::Quad][face.len() - 2])
    };
    let origin = shape.vertex(face[0]);
    let ([first, second], _) = shape.face_frame(face);
    flat.into_iter()
        .map(|([s, t, _], weight)| {
            (std::array::from_fn(|axis| origin[axis] + s * first[axis] + t * second[axis]), weight)
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_rule_integrates_monomials_of_its_degree() {
        let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
        for shape in Shape::ALL {
            for degree in (0..=11).chain([crate::limits::MAX_QUADRATURE_DEGREE]) {
                let dimension = shape.dimension();
                let powers: Vec<usize> = (0..dimension).map(|axis| (degree + axis) / dimension).collect();
                let on_simplex = |axes: std::ops::Range<usize>| {
                    powers[axes.clone()].iter().map(|&power| factorial(power)).product::<f64>()
                        / factorial(axes.len() + powers[axes].iter().sum::<usize>())
                };
                let exact = match (shape, &powers[..]) {
                    (Shape::Pyramid, &[a, b, c]) => {
                        factorial(a + b + 2) * factorial(c) / factorial(a + b + c + 3) / ((a + 1) * (b + 1)) as f64
                    }
                    _ => shape.factor_axes().map(on_simplex).product(),
                };
                let monomial =
                    |point: &Point| powers.iter().zip(point).map(|(&power, x)| x.powi(power as i32)).product::<f64>();
                let sum: f64 = on_cell(shape, degree).iter().map(|(point, weight)| weight * monomial(point)).sum();
                assert!((sum / exact - 1.0).abs() < 1e-11, "{shape:?} {degree}: {sum} against {exact}");
            }
        }
    }
}
