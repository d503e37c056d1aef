//! The worker's side: a fork that runs jobs and reports the signal that ends it.
//!
//! The parent may have had other threads, whose locks stay locked here. So this side keeps to the
//! allocator and to libc, which are made safe across a fork.

use super::{FINISHED, SIGNALLED, STACK_BYTES, Worker, watchdog_seconds};
use crate::harness::panics;
use anyhow::{Context, Result};
use libc::{c_int, c_void};
use std::io::{self, PipeWriter, Write};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::prelude::rust_2024::*;
use std::sync::atomic::{AtomicI32, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;
use std::{mem, ptr};

/// What the signal handler needs to know.
static PIPE: AtomicI32 = AtomicI32::new(-1);
static STACK_TOP: AtomicUsize = AtomicUsize::new(0);

struct Work<'a> {
    jobs: Range<usize>,
    limit: Duration,
    job: &'a dyn Fn(usize) -> Vec<u8>,
    pipe: PipeWriter,
}

pub(super) fn fork(
    jobs: Range<usize>,
    limit: Duration,
    job: &dyn Fn(usize) -> Vec<u8>,
) -> Result<Worker> {
    // Another thread's fork would inherit the writing end, and hide this worker's death.
    static FORKING: Mutex<()> = Mutex::new(());
    let _alone = FORKING.lock().unwrap_or_else(PoisonError::into_inner);
    panics::install_hook();
    let (messages, pipe) = io::pipe()?;
    let mut work = Work {
        jobs,
        limit,
        job,
        pipe,
    };
    // SAFETY: the child takes no lock of the parent's, and never returns.
    match unsafe { libc::fork() } {
        -1 => Err(io::Error::last_os_error()).context("cannot start a process"),
        0 => on_own_stack(&mut work),
        pid => Ok(Worker {
            pid,
            messages,
            status: None,
        }),
    }
}

/// A stack of known size is what tells an overflow from any other fault.
fn on_own_stack(work: &mut Work) -> ! {
    extern "C" fn start(work: *mut c_void) -> *mut c_void {
        // SAFETY: this is the `Work` below, whose thread waits for this one.
        let work = unsafe { &mut *work.cast::<Work>() };
        let finished = matches!(panics::catch(|| work.run()), Ok(Ok(())));
        // SAFETY: unlike `exit`, this runs none of the parent's clean-up.
        unsafe { libc::_exit((!finished).into()) }
    }

    // SAFETY: each pointer is to a live local, and `attributes` is initialised before its use.
    unsafe {
        let (mut attributes, mut thread) = (mem::zeroed(), mem::zeroed());
        libc::pthread_attr_init(&mut attributes);
        libc::pthread_attr_setstacksize(&mut attributes, STACK_BYTES);
        libc::pthread_attr_setguardsize(&mut attributes, 1 << 16);
        if libc::pthread_create(&mut thread, &attributes, start, ptr::from_mut(work).cast()) == 0 {
            libc::pthread_join(thread, ptr::null_mut());
        }
        libc::_exit(1)
    }
}

impl Work<'_> {
    fn run(&mut self) -> io::Result<()> {
        let marker = 0u8;
        STACK_TOP.store(ptr::from_ref(&marker).addr(), Relaxed);
        PIPE.store(self.pipe.as_raw_fd(), Relaxed);
        handle_signals();
        for index in self.jobs.clone() {
            // SAFETY: no preconditions.
            unsafe { libc::alarm(watchdog_seconds(self.limit)) };
            let output = (self.job)(index);
            let header = [FINISHED, output.len() as u64].map(u64::to_ne_bytes);
            self.pipe
                .write_all(&[header.as_flattened(), &output].concat())?;
        }
        Ok(())
    }
}

fn handle_signals() {
    use libc::{SIGABRT, SIGBUS, SIGFPE, SIGILL, SIGSEGV, SIGTRAP};
    let memory = vec![0u8; 1 << 18].leak();
    // SAFETY: zero is valid for both structures, and the handler's stack is never freed.
    unsafe {
        let mut stack: libc::stack_t = mem::zeroed();
        stack.ss_sp = memory.as_mut_ptr().cast();
        stack.ss_size = memory.len();
        libc::sigaltstack(&stack, ptr::null_mut());
        let mut action: libc::sigaction = mem::zeroed();
        action.sa_sigaction = on_signal as *const () as usize;
        action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
        for signal in [SIGILL, SIGFPE, SIGTRAP, SIGSEGV, SIGBUS, SIGABRT] {
            libc::sigaction(signal, &action, ptr::null_mut());
        }
    }
}

extern "C" fn on_signal(signal: c_int, info: *mut libc::siginfo_t, _: *mut c_void) {
    // SAFETY: the kernel passes a valid `info`, and `write` and `_exit` are safe in a handler.
    unsafe {
        let address = (*info).si_addr().addr();
        let depth = STACK_TOP.load(Relaxed).wrapping_sub(address);
        let length = size_of::<[u64; 3]>() as u64;
        let message = [
            SIGNALLED,
            length,
            signal as u64,
            address as u64,
            depth as u64,
        ];
        let size = size_of_val(&message);
        libc::write(PIPE.load(Relaxed), message.as_ptr().cast(), size);
        libc::_exit(0)
    }
}
