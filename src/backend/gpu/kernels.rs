//! The catalogue of WGSL kernels, and the source text of each variant.

use crate::backend::Float;
use crate::sparse::NumberKind;

/// These match the shaders' constants of the same names.
pub const GROUP: usize = 256;
pub const SPAN: usize = 4 * GROUP;
pub const COLUMNS: usize = 4;
pub const SUMS: usize = 32;
pub const HISTORY: usize = 32;
/// Kernels only read the storage bindings from this one on.
pub const FIRST_READ_ONLY: u32 = 6;
/// The most workgroups in a dispatch.
pub const MOST_GROUPS: usize = 65_535;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EntryPoint {
    Multiply,
    MultiplyColumns,
    FinishColumn,
    Combine,
    Dots,
    Scale,
    Advance,
    Interleave,
    Stream,
    Convert,
    Scalars,
}

/// One entry point, for one kind of number and of matrix entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    pub entry_point: EntryPoint,
    pub float: Float,
    pub field: NumberKind,
    pub entries: NumberKind,
}

/// `Arguments` in `shaders/prelude/common.wgsl`.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Arguments {
    pub factors: [u32; 4],
    pub count: u32,
    pub terms: u32,
    pub first: u32,
    pub conjugated: u32,
    pub weight_bits: u32,
    pub keep: u32,
    pub partial: u32,
    pub second_partial: u32,
    pub stride: u32,
    pub mode: u32,
    pub stencils: u32,
    pub slots_at: u32,
    pub lanes_at: u32,
    pub columns_at: u32,
    pub padding: [u32; 2],
}

/// The first fields of `Control` in `shaders/prelude/common.wgsl`.
#[derive(Clone, Copy, Default, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Receipt {
    pub launches: u32,
    pub ticket: u32,
}

/// The rest of `Control`.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct Progress {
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

impl EntryPoint {
    /// Its shader, its name there, and its bindings beyond the three that all have.
    fn definition(self) -> (&'static str, &'static str, &'static [u32]) {
        let spmv = wgsl!("spmv");
        let vectors = wgsl!("vectors");
        match self {
            Self::Multiply => (spmv, "multiply", &[3, 6, 7, 8, 9, 10]),
            Self::MultiplyColumns => (spmv, "multiply_columns", &[3, 6, 9, 10]),
            Self::FinishColumn => (spmv, "finish_column", &[3, 6, 7, 8, 11]),
            Self::Combine => (vectors, "combine", &[3, 6, 7, 8, 9]),
            Self::Dots => (vectors, "dots", &[10, 6, 7, 8, 9]),
            Self::Scale => (vectors, "scale", &[3, 6, 7, 8]),
            Self::Advance => (vectors, "advance", &[3, 4, 5, 6, 7, 8]),
            Self::Interleave => (vectors, "interleave", &[3, 6, 7, 8, 9]),
            Self::Stream => (vectors, "stream", &[3, 6]),
            Self::Convert => (wgsl!("convert"), "convert", &[3, 4]),
            Self::Scalars => (wgsl!("scalars"), "scalars", &[6, 7]),
        }
    }

    pub fn name(self) -> &'static str {
        self.definition().1
    }

    /// The numbers of its storage bindings: the control block, the registers, and then those of a launch in order.
    pub fn bindings(self) -> impl Iterator<Item = u32> {
        [1, 2].iter().chain(self.definition().2).copied()
    }

    /// What one workgroup takes of `Arguments::count`.
    pub fn share(self) -> usize {
        match self {
            Self::Multiply | Self::MultiplyColumns | Self::FinishColumn => GROUP,
            Self::Scalars => usize::MAX,
            _ => SPAN,
        }
    }

    /// For vectors of this kind and real matrices.
    pub fn on(self, float: Float, field: NumberKind) -> Kernel {
        Kernel { entry_point: self, float, field, entries: NumberKind::Real }
    }
}

impl Kernel {
    /// WGSL has no generics, so preludes name the types that a shader is written in.
    pub fn source(self) -> String {
        let float = if self.float == Float::F32 { wgsl!("prelude/f32") } else { wgsl!("prelude/f64") };
        let field = if self.field == NumberKind::Real { wgsl!("prelude/real") } else { wgsl!("prelude/complex") };
        let entries = if self.entries == NumberKind::Real {
            wgsl!("prelude/real_entries")
        } else {
            wgsl!("prelude/complex_entries")
        };
        [float, field, entries, wgsl!("prelude/common"), self.entry_point.definition().0].join("\n")
    }
}

#[cfg(test)]
mod tests {
    use super::EntryPoint::*;
    use super::*;
    use naga::back::{hlsl, msl, spv};
    use naga::valid::{Capabilities, ValidationFlags, Validator};

    fn every_kernel() -> Vec<Kernel> {
        let on_vectors = [FinishColumn, Combine, Dots, Scale, Advance, Interleave, Stream, Scalars];
        let mut kernels = vec![Convert.on(Float::F64, NumberKind::Real)];
        for float in [Float::F32, Float::F64] {
            for field in [NumberKind::Real, NumberKind::Complex] {
                kernels.extend(on_vectors.map(|entry_point| entry_point.on(float, field)));
            }
            for product in [Multiply, MultiplyColumns] {
                let mixed = product.on(float, NumberKind::Complex);
                kernels.extend([
                    product.on(float, NumberKind::Real),
                    mixed,
                    Kernel { entries: NumberKind::Complex, ..mixed },
                ]);
            }
        }
        kernels
    }

    /// Only Vulkan has f64, so only the f32 kernels go to HLSL and MSL. With `WGFEM_SHADER_FOLDER` set, they are left
    /// there for `scripts/check_shaders`.
    #[test]
    fn every_kernel_translates_to_msl_hlsl_and_spirv() {
        let folder = std::env::var_os("WGFEM_SHADER_FOLDER").map(std::path::PathBuf::from);
        for kernel in every_kernel() {
            let source = kernel.source();
            let name = kernel.entry_point.name();
            let mut module = naga::front::wgsl::parse_str(&source)
                .unwrap_or_else(|error| panic!("{}", error.emit_to_string(&source)));
            module.entry_points.retain(|entry_point| entry_point.name == name);
            let capabilities = if kernel.float == Float::F64 { Capabilities::FLOAT64 } else { Capabilities::empty() };
            let info = Validator::new(ValidationFlags::all(), capabilities).validate(&module).unwrap();
            for (handle, variable) in module.global_variables.iter() {
                if info.get_entry_point(0)[handle].is_empty() {
                    continue;
                }
                let number = variable.binding.map_or(0, |binding| binding.binding);
                assert!(number == 0 || kernel.entry_point.bindings().any(|bound| bound == number), "{name}: {number}");
            }
            assert!(!spv::write_vec(&module, &info, &Default::default(), None).unwrap().is_empty());
            if kernel.float == Float::F64 {
                continue;
            }
            let options = msl::Options { lang_version: (2, 1), ..Default::default() };
            let (_, names) = msl::write_string(&module, &info, &options, &Default::default()).unwrap();
            assert!(names.entry_point_names.iter().all(Result::is_ok));
            let options = hlsl::Options { zero_initialize_workgroup_memory: false, ..Default::default() };
            let mut text = String::new();
            let written = hlsl::Writer::new(&mut text, &options, &Default::default()).write(&module, &info, None);
            assert_eq!(written.unwrap().entry_point_names[0].as_deref().ok(), Some(name));
            if let Some(folder) = &folder {
                let path = folder.join(format!("{name}-{:?}-{:?}", kernel.field, kernel.entries));
                std::fs::write(path.with_extension("wgsl"), source).unwrap();
                std::fs::write(path.with_extension("hlsl"), text).unwrap();
            }
        }
    }
}
