//! The catalogue of WGSL kernels, and the source text of each variant.

use crate::backend::Float;
use crate::sparse::Field;

/// These four match the shaders' constants of the same names.
pub const GROUP: usize = 256;
pub const SPAN: usize = 4 * GROUP;
pub const SUMS: usize = 32;
pub const HISTORY: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Shader {
    Spmv,
    Vectors,
    Convert,
    Scalars,
}

/// One shader, for one kind of number and of matrix entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Variant {
    pub shader: Shader,
    pub float: Float,
    pub field: Field,
    pub entries: Field,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    pub variant: Variant,
    pub entry_point: &'static str,
}

/// `Arguments` in `shaders/prelude/common.wgsl`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Arguments {
    pub count: u32,
    pub first: u32,
    pub terms: u32,
    pub conjugated: u32,
    pub weight_bits: u32,
    pub keep: u32,
    pub partial: u32,
    pub stride: u32,
    pub factors: [u32; 4],
}

/// `Control` in `shaders/prelude/common.wgsl`.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Control {
    pub state: u32,
    pub iterations: u32,
    pub divided_by_zero: u32,
    pub goal: f32,
    pub norms: [f32; HISTORY],
}

macro_rules! wgsl {
    ($name:literal) => {
        include_str!(concat!("../../../shaders/", $name, ".wgsl"))
    };
}

impl Variant {
    /// WGSL has no generics, so preludes name the types that a shader is written in.
    pub fn source(self) -> String {
        let float = if self.float == Float::F32 { wgsl!("prelude/f32") } else { wgsl!("prelude/f64") };
        let field = if self.field == Field::Real { wgsl!("prelude/real") } else { wgsl!("prelude/complex") };
        let entries =
            if self.entries == Field::Real { wgsl!("prelude/real_entries") } else { wgsl!("prelude/complex_entries") };
        let body = match self.shader {
            Shader::Spmv => wgsl!("spmv"),
            Shader::Vectors => wgsl!("vectors"),
            Shader::Convert => wgsl!("convert"),
            Shader::Scalars => wgsl!("scalars"),
        };
        [float, field, entries, wgsl!("prelude/common"), body].join("\n")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    /// Metal has no f64, so only the f32 variants, which are the ones that run there, go to MSL.
    #[test]
    fn every_shader_translates_to_msl_hlsl_and_spirv() {
        let mut translated = 0;
        for shader in [Shader::Spmv, Shader::Vectors, Shader::Convert, Shader::Scalars] {
            for float in
                [Float::F32, Float::F64].into_iter().filter(|&float| shader != Shader::Convert || float == Float::F64)
            {
                for (field, entries) in
                    [(Field::Real, Field::Real), (Field::Complex, Field::Real), (Field::Complex, Field::Complex)]
                {
                    let source = Variant { shader, float, field, entries }.source();
                    let module = naga::front::wgsl::parse_str(&source)
                        .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)));
                    let capabilities = if float == Float::F64 { Capabilities::FLOAT64 } else { Capabilities::empty() };
                    let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module).unwrap();
                    assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
                    let mut text = String::new();
                    hlsl::Writer::new(&mut text, &Default::default(), &Default::default())
                        .write(&module, &info, None)
                        .unwrap();
                    assert_eq!(text.matches("numthreads").count(), module.entry_points.len());
                    if float == Float::F32 {
                        let options = msl::Options { lang_version: (2, 1), ..Default::default() };
                        let (_, names) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
                        assert!(names.entry_point_names.iter().all(Result::is_ok));
                    }
                    translated += 1;
                }
            }
        }
        assert_eq!(translated, 21);
    }
}
