//! The four number types of the kernels. Outside them, a complex array is a real one of twice the length.

use bytemuck::Pod;
use num_complex::Complex;
use num_traits::{Float, NumAssign};
use std::ops::{Mul, Neg};

pub type C64 = Complex<f64>;

/// Whether the entries of a matrix or vector are real or complex.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum NumberKind {
    Real,
    Complex,
}

impl NumberKind {
    /// How many reals one number takes.
    pub const fn width(self) -> usize {
        match self {
            Self::Real => 1,
            Self::Complex => 2,
        }
    }

    pub fn get(self, values: &[f64], index: usize) -> C64 {
        match self {
            Self::Real => C64::new(values[index], 0.0),
            Self::Complex => C64::new(values[2 * index], values[2 * index + 1]),
        }
    }

    pub fn flatten(self, values: impl IntoIterator<Item = C64>) -> Vec<f64> {
        match self {
            Self::Real => values.into_iter().map(|value| value.re).collect(),
            Self::Complex => values.into_iter().flat_map(|value| [value.re, value.im]).collect(),
        }
    }
}

pub trait Number: Pod + Send + Sync + NumAssign + Neg<Output = Self> + Mul<Self::Real, Output = Self> {
    type Real: Number<Real = Self::Real> + Float;
    const FIELD: NumberKind;

    fn from_complex(value: C64) -> Self;
    fn to_complex(self) -> C64;
    fn conjugate(self) -> Self;

    #[inline(always)]
    fn from_f64(value: f64) -> Self {
        Self::from_complex(C64::new(value, 0.0))
    }

    /// The modulus, without the overflow of its square.
    #[inline(always)]
    fn magnitude(self) -> f64 {
        let value = self.to_complex();
        if Self::FIELD == NumberKind::Real { value.re.abs() } else { value.norm() }
    }

    /// The reciprocal, without the overflow of the modulus squared.
    #[inline(always)]
    fn reciprocal(self) -> Self {
        if Self::FIELD == NumberKind::Real {
            return Self::one() / self;
        }
        let size = self.magnitude();
        Self::from_complex(self.to_complex().conj() / size / size)
    }
}

#[inline(always)]
pub fn conjugate_if<S: Number>(value: S, conjugated: bool) -> S {
    if conjugated { value.conjugate() } else { value }
}

macro_rules! numbers_of {
    ($real:ty) => {
        impl Number for $real {
            type Real = $real;
            const FIELD: NumberKind = NumberKind::Real;

            #[inline(always)]
            fn from_complex(value: C64) -> Self {
                value.re as $real
            }
            #[inline(always)]
            fn to_complex(self) -> C64 {
                C64::new(self as f64, 0.0)
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                self
            }
        }

        impl Number for Complex<$real> {
            type Real = $real;
            const FIELD: NumberKind = NumberKind::Complex;

            #[inline(always)]
            fn from_complex(value: C64) -> Self {
                Self::new(value.re as $real, value.im as $real)
            }
            #[inline(always)]
            fn to_complex(self) -> C64 {
                C64::new(self.re as f64, self.im as f64)
            }
            #[inline(always)]
            fn conjugate(self) -> Self {
                self.conj()
            }
        }
    };
}
numbers_of!(f32);
numbers_of!(f64);

/// Evaluates `$body` with `$number` as `f64` or `C64`, according to a [`NumberKind`].
macro_rules! with_number_type {
    ($field:expr, $number:ident => $body:expr) => {
        match $field {
            $crate::sparse::NumberKind::Real => {
                type $number = f64;
                $body
            }
            $crate::sparse::NumberKind::Complex => {
                type $number = $crate::sparse::C64;
                $body
            }
        }
    };
}
pub(crate) use with_number_type;
