//! Adapters, and an open device with its compiled pipelines.

use super::kernels::{FIRST_READ_ONLY, Kernel};
use crate::backend::usage::AdapterInfo;
use crate::error::{Error, Result};
use rustc_hash::FxHashMap;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

const NO_ADAPTER: &str = "no GPU adapter was found (install your GPU's driver, or a software driver that runs the \
kernels without a GPU: on Debian or Ubuntu, `apt-get install mesa-vulkan-drivers libvulkan1`)";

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
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle_from_env();
    // No dispatch is indirect, and checking them would compile two more pipelines.
    descriptor.flags.remove(wgpu::InstanceFlags::VALIDATION_INDIRECT_CALL);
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
            "" => Error::no_gpu(NO_ADAPTER),
            _ => {
                Error::gpu(format!("no adapter's name contains WGFEM_ADAPTER's `{wanted}`; `wgfem devices` lists them"))
            }
        };
        adapters().into_iter().find(|adapter| adapter.info.name.to_lowercase().contains(&wanted)).ok_or_else(missing)
    };
    CHOSEN.get_or_init(choose).as_ref().map_err(Error::clone)
}

#[derive(Clone)]
pub(super) struct Compiled {
    pub pipeline: wgpu::ComputePipeline,
    pub layout: wgpu::BindGroupLayout,
}

pub struct Context {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub info: AdapterInfo,
    /// The first error that the device reported. Nothing it computed after that is trusted.
    failure: Arc<OnceLock<String>>,
    /// Each has a lock of its own, so that two threads can compile two kernels.
    pipelines: Mutex<FxHashMap<Kernel, Arc<OnceLock<Compiled>>>>,
}

static SHARED: Mutex<Option<Arc<Context>>> = Mutex::new(None);

thread_local! {
    static STAND_IN: RefCell<Option<Arc<Context>>> = const { RefCell::new(None) };
}

impl Context {
    /// Runs `work` with this thread's solvers on this device in place of the chosen one.
    pub fn while_shared<T>(context: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        let before = STAND_IN.replace(Some(context.clone()));
        let result = work();
        STAND_IN.set(before);
        result
    }

    pub fn has_stand_in() -> bool {
        STAND_IN.with_borrow(Option::is_some)
    }

    /// The chosen adapter's device, opened on first use and again after a failure.
    pub fn shared() -> Result<Arc<Self>> {
        if let Some(context) = STAND_IN.with_borrow(Option::clone) {
            return Ok(context);
        }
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
            .map_err(|error| Error::no_gpu(format!("{} could not be opened: {error}", info.name)))?;
        let failure = Arc::new(OnceLock::new());
        let on_error = failure.clone();
        let on_loss = failure.clone();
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
            on_loss.get_or_init(|| {
                if message.is_empty() {
                    "the device was lost".into()
                } else {
                    format!("the device was lost ({message})")
                }
            });
        });
        Ok(Arc::new(Self { device, queue, info, failure, pipelines: Mutex::default() }))
    }

    /// Records a failure, unless there was one before, and returns the first.
    pub(super) fn fail(&self, reason: String) -> Error {
        let first = self.failure.get_or_init(|| reason);
        Error::no_gpu(format!("{} failed: {}", self.info.name, first.trim()))
    }

    pub fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |reason| Err(self.fail(reason.clone())))
    }

    /// Calls wgpu unless the device has failed. Some of its calls panic on a lost device, which here is a failure.
    pub(super) fn guarded<T>(&self, call: impl FnOnce() -> T) -> Option<T> {
        self.check().ok()?;
        catch_unwind(AssertUnwindSafe(call)).map_err(|_| self.fail("the device was lost".into())).ok()
    }

    /// Waits for everything that was submitted.
    pub(super) fn wait(&self) {
        if let Some(Err(error)) = self.guarded(|| self.device.poll(wgpu::PollType::wait_indefinitely())) {
            self.fail(error.to_string());
        }
    }

    pub(super) fn compiled(&self, kernel: Kernel) -> Compiled {
        let place = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner).entry(kernel).or_default().clone();
        place.get_or_init(|| self.compile(kernel)).clone()
    }

    fn compile(&self, kernel: Kernel) -> Compiled {
        let entry = |binding: u32| {
            let ty = match binding {
                0 => wgpu::BufferBindingType::Uniform,
                _ => wgpu::BufferBindingType::Storage { read_only: binding >= FIRST_READ_ONLY },
            };
            let ty = wgpu::BindingType::Buffer { ty, has_dynamic_offset: binding == 0, min_binding_size: None };
            wgpu::BindGroupLayoutEntry { binding, visibility: wgpu::ShaderStages::COMPUTE, ty, count: None }
        };
        let entries: Vec<_> = [0].into_iter().chain(kernel.entry_point.bindings()).map(entry).collect();
        let device = &self.device;
        let name = Some(kernel.entry_point.name());
        let layout =
            device.create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: name, entries: &entries });
        let layouts = wgpu::PipelineLayoutDescriptor { bind_group_layouts: &[Some(&layout)], ..Default::default() };
        let source = wgpu::ShaderSource::Wgsl(kernel.source().into());
        let pipeline = device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
            label: name,
            layout: Some(&device.create_pipeline_layout(&layouts)),
            module: &device.create_shader_module(wgpu::ShaderModuleDescriptor { label: name, source }),
            entry_point: name,
            // Every kernel writes its workgroup memory before reading it.
            compilation_options: wgpu::PipelineCompilationOptions {
                zero_initialize_workgroup_memory: false,
                ..Default::default()
            },
            cache: None,
        });
        Compiled { pipeline, layout }
    }
}
