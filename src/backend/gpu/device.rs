//! Adapters, and an open device with its compiled pipelines.

use super::kernels::{Kernel, Variant};
use crate::error::{Error, Result};
use rustc_hash::FxHashMap;
use serde::Serialize;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

const NO_ADAPTER: &str = "no GPU adapter was found; use `--device cpu`, or install your GPU's driver. Without a GPU, a \
software driver runs the kernels: on Debian or Ubuntu, `apt-get install mesa-vulkan-drivers libvulkan1`";

/// What `wgfem devices` shows of an adapter.
#[derive(Clone, Debug, Serialize)]
pub struct AdapterInfo {
    pub name: String,
    pub api: String,
    pub kind: &'static str,
    pub driver: String,
    pub hardware: bool,
    pub f64: bool,
    pub max_binding_bytes: u64,
}

pub struct Adapter {
    inner: wgpu::Adapter,
    pub info: AdapterInfo,
}

/// Every adapter, the best first.
pub fn adapters() -> Vec<Adapter> {
    use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu, Other, VirtualGpu};
    let kinds = [
        (DiscreteGpu, "discrete"),
        (IntegratedGpu, "integrated"),
        (VirtualGpu, "virtual"),
        (Other, "other"),
        (Cpu, "software"),
    ];
    let descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    let backends = descriptor.backends;
    let describe = |inner: wgpu::Adapter| {
        let about = inner.get_info();
        let rank = kinds.iter().position(|kind| kind.0 == about.device_type).unwrap_or(3);
        let info = AdapterInfo {
            api: format!("{:?}", about.backend),
            kind: kinds[rank].1,
            driver: format!("{} {}", about.driver, about.driver_info).trim().to_owned(),
            hardware: matches!(about.device_type, DiscreteGpu | IntegratedGpu | VirtualGpu),
            f64: inner.features().contains(wgpu::Features::SHADER_F64),
            max_binding_bytes: inner.limits().max_storage_buffer_binding_size,
            name: about.name,
        };
        (rank, Adapter { inner, info })
    };
    let found = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(backends));
    let mut ranked: Vec<(usize, Adapter)> = found.into_iter().map(describe).collect();
    ranked.sort_by_key(|(rank, adapter)| (*rank, !adapter.info.f64));
    ranked.into_iter().map(|(_, adapter)| adapter).collect()
}

/// The adapter that `--device gpu` runs on: the best, or the best whose name contains `WGFEM_ADAPTER`.
pub fn chosen_adapter() -> Result<&'static Adapter> {
    static CHOSEN: OnceLock<Result<Adapter>> = OnceLock::new();
    let choose = || {
        let wanted = std::env::var("WGFEM_ADAPTER").unwrap_or_default().to_lowercase();
        let missing = || match wanted.as_str() {
            "" => Error::gpu(NO_ADAPTER),
            _ => {
                Error::gpu(format!("no adapter's name contains WGFEM_ADAPTER's `{wanted}`; `wgfem devices` lists them"))
            }
        };
        adapters().into_iter().find(|adapter| adapter.info.name.to_lowercase().contains(&wanted)).ok_or_else(missing)
    };
    CHOSEN.get_or_init(choose).as_ref().map_err(Error::clone)
}

pub struct Context {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub info: AdapterInfo,
    /// The first error that the device reported. Nothing it computed after that is trusted.
    failure: Arc<OnceLock<String>>,
    modules: Mutex<FxHashMap<Variant, wgpu::ShaderModule>>,
    pipelines: Mutex<FxHashMap<Kernel, wgpu::ComputePipeline>>,
}

static SHARED: Mutex<Option<Arc<Context>>> = Mutex::new(None);

impl Context {
    /// Runs `work` with solvers on this device in place of the chosen one.
    pub fn while_shared<T>(context: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        let swap = |context: Option<Arc<Self>>| {
            std::mem::replace(&mut *SHARED.lock().unwrap_or_else(PoisonError::into_inner), context)
        };
        let before = swap(Some(context.clone()));
        let result = work();
        swap(before);
        result
    }

    /// The chosen adapter's device, opened on first use and again after a failure.
    pub fn shared() -> Result<Arc<Self>> {
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        match shared.as_ref().filter(|context| context.check().is_ok()) {
            Some(context) => Ok(context.clone()),
            None => Ok(shared.insert(Self::open(chosen_adapter()?)?).clone()),
        }
    }

    /// Opens a device with f64 and the largest buffers that the adapter has.
    pub fn open(adapter: &Adapter) -> Result<Arc<Self>> {
        let wgpu::Limits { max_storage_buffer_binding_size, max_buffer_size, .. } = adapter.inner.limits();
        let limits = wgpu::Limits { max_storage_buffer_binding_size, max_buffer_size, ..Default::default() };
        Self::open_with(adapter, adapter.info.f64, limits.or_worse_values_from(&adapter.inner.limits()))
    }

    pub fn open_with(adapter: &Adapter, f64: bool, limits: wgpu::Limits) -> Result<Arc<Self>> {
        let max_binding_bytes = limits.max_storage_buffer_binding_size.min(limits.max_buffer_size).min(1 << 30);
        let info = AdapterInfo { f64, max_binding_bytes, ..adapter.info.clone() };
        let required_features = if f64 { wgpu::Features::SHADER_F64 } else { wgpu::Features::empty() };
        let descriptor = wgpu::DeviceDescriptor { required_features, required_limits: limits, ..Default::default() };
        let (device, queue) = pollster::block_on(adapter.inner.request_device(&descriptor))
            .map_err(|error| Error::gpu(format!("{} could not be opened: {error}; use `--device cpu`", info.name)))?;
        let failure = Arc::new(OnceLock::new());
        let (on_error, on_loss) = (failure.clone(), failure.clone());
        device.on_uncaptured_error(Arc::new(move |error: wgpu::Error| {
            on_error.get_or_init(|| {
                if matches!(error, wgpu::Error::OutOfMemory { .. }) {
                    "it ran out of memory".into()
                } else {
                    error.to_string()
                }
            });
        }));
        device.set_device_lost_callback(move |_, message| {
            on_loss.get_or_init(|| format!("the device was lost {message}"));
        });
        Ok(Arc::new(Self { device, queue, info, failure, modules: Mutex::default(), pipelines: Mutex::default() }))
    }

    pub(super) fn fail(&self, reason: String) {
        self.failure.get_or_init(|| reason);
    }

    pub fn check(&self) -> Result<()> {
        match self.failure.get() {
            None => Ok(()),
            Some(reason) => {
                Err(Error::gpu(format!("{} failed: {}; use `--device cpu`", self.info.name, reason.trim())))
            }
        }
    }

    pub(super) fn pipeline(&self, kernel: Kernel) -> wgpu::ComputePipeline {
        let compile = || {
            let mut modules = self.modules.lock().unwrap_or_else(PoisonError::into_inner);
            let module = modules.entry(kernel.variant).or_insert_with(|| {
                let source = wgpu::ShaderSource::Wgsl(kernel.variant.source().into());
                self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: None, source })
            });
            self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(kernel.entry_point),
                layout: None,
                module,
                entry_point: Some(kernel.entry_point),
                // Every kernel writes its workgroup memory before reading it.
                compilation_options: wgpu::PipelineCompilationOptions {
                    zero_initialize_workgroup_memory: false,
                    ..Default::default()
                },
                cache: None,
            })
        };
        self.pipelines.lock().unwrap_or_else(PoisonError::into_inner).entry(kernel).or_insert_with(compile).clone()
    }
}
