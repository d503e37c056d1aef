//! Runs jobs in a worker process, and starts another whenever a job kills it or overruns.
//!
//! A worker answers each job with one message: a kind and a length, as native `u64`s, and that
//! many bytes. [`FINISHED`] carries the job's output. [`SIGNALLED`] carries three `u64`s: the
//! signal, the address that it names, and how far that is below the top of the stack.

#![allow(unsafe_code)]

mod child;

use super::call::Outcome;
use anyhow::Result;
use cranelift_codegen::ir::TrapCode;
use std::io::{self, PipeReader, Read};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::process::ExitStatusExt;
use std::prelude::rust_2024::*;
use std::process::{Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

const FINISHED: u64 = 0;
const SIGNALLED: u64 = 1;

/// The stack that jobs run on.
pub(super) const STACK_BYTES: usize = 64 << 20;

/// The output of a job, or why there is none.
pub type Ending = Result<Vec<u8>, Failure>;

#[derive(Debug)]
pub enum Failure {
    Signalled { signal: i32, address: u64 },
    OverflowedStack,
    TimedOut(Duration),
    Died(ExitStatus),
}

impl Failure {
    /// `trap_at` gives the trap code of the instruction at an address.
    pub fn into_outcome(self, trap_at: impl FnOnce(u64) -> Option<TrapCode>) -> Outcome {
        match self {
            Self::Signalled {
                signal: libc::SIGSEGV | libc::SIGBUS,
                ..
            } => Outcome::Faulted,
            // For the other signals, the address is that of the instruction.
            Self::Signalled { signal, address } => match trap_at(address) {
                Some(code) => Outcome::Trapped(code),
                None => Outcome::Crashed(ExitStatus::from_raw(signal).to_string()),
            },
            Self::OverflowedStack => Outcome::OverflowedStack,
            Self::TimedOut(limit) => Outcome::TimedOut(limit),
            Self::Died(status) if status.signal() == Some(libc::SIGSEGV) => Outcome::Faulted,
            Self::Died(status) => Outcome::Crashed(status.to_string()),
        }
    }
}

/// Runs `job` on each of `0..count` in a fork of this process, with a time limit for each.
pub fn in_child(
    count: usize,
    limit: Duration,
    job: &dyn Fn(usize) -> Vec<u8>,
) -> Result<Vec<Ending>> {
    supervise(count, limit, |first| child::fork(first..count, limit, job))
}

/// Collects `count` endings. `start` makes a worker for the jobs from the given one on.
pub(super) fn supervise(
    count: usize,
    limit: Duration,
    mut start: impl FnMut(usize) -> Result<Worker>,
) -> Result<Vec<Ending>> {
    let mut endings = Vec::new();
    while endings.len() < count {
        let mut worker = start(endings.len())?;
        let mut alive = true;
        while alive && endings.len() < count {
            let ending = worker.next_ending(limit);
            alive = ending.is_ok();
            endings.push(ending);
        }
    }
    Ok(endings)
}

/// When a worker ends a job itself, in case its supervisor has been killed.
pub(super) fn watchdog_seconds(limit: Duration) -> u32 {
    u32::try_from(limit.as_secs() + 5).unwrap_or(u32::MAX)
}

/// A child process, which is killed when this is dropped.
pub(super) struct Worker {
    pid: libc::pid_t,
    messages: PipeReader,
    status: Option<ExitStatus>,
}

impl Worker {
    /// Starts a program that writes its messages to standard output.
    pub fn spawn(command: &mut Command) -> Result<Self> {
        let mut child = command.stdout(Stdio::piped()).spawn()?;
        let output = child.stdout.take().expect("standard output is piped");
        Ok(Self {
            pid: child.id().cast_signed(),
            messages: OwnedFd::from(output).into(),
            status: None,
        })
    }

    fn next_ending(&mut self, limit: Duration) -> Ending {
        let deadline = Instant::now() + limit;
        match self.next_message(deadline) {
            Ok(ending) => ending,
            Err(error) if error.kind() == io::ErrorKind::TimedOut => Err(Failure::TimedOut(limit)),
            Err(_) => Err(Failure::Died(self.end())),
        }
    }

    fn next_message(&mut self, deadline: Instant) -> io::Result<Ending> {
        // Code that writes all over its process can garble a message.
        const MAX_LENGTH: u64 = 1 << 26;
        const GUARD_BYTES: usize = 1 << 20;
        match self.read_words(deadline)? {
            [FINISHED, length @ ..MAX_LENGTH] => {
                let mut output = vec![0; length as usize];
                self.read(&mut output, deadline)?;
                Ok(Ok(output))
            }
            [SIGNALLED, _] => {
                let [signal, address, depth] = self.read_words(deadline)?;
                let signal = signal as i32;
                let on_stack = depth < (STACK_BYTES + GUARD_BYTES) as u64;
                Ok(Err(match signal {
                    libc::SIGSEGV | libc::SIGBUS if on_stack => Failure::OverflowedStack,
                    _ => Failure::Signalled { signal, address },
                }))
            }
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    fn read_words<const N: usize>(&mut self, deadline: Instant) -> io::Result<[u64; N]> {
        let mut words = [[0; 8]; N];
        self.read(words.as_flattened_mut(), deadline)?;
        Ok(words.map(u64::from_ne_bytes))
    }

    fn read(&mut self, mut buffer: &mut [u8], deadline: Instant) -> io::Result<()> {
        while !buffer.is_empty() {
            let left = deadline.saturating_duration_since(Instant::now());
            let mut pipe = libc::pollfd {
                fd: self.messages.as_raw_fd(),
                events: libc::POLLIN,
                revents: 0,
            };
            // SAFETY: `pipe` is one valid entry.
            let ready = unsafe { libc::poll(&mut pipe, 1, left.as_millis().min(999) as i32 + 1) };
            if ready > 0 {
                match self.messages.read(buffer)? {
                    0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                    length => buffer = &mut buffer[length..],
                }
            } else if left.is_zero() {
                return Err(io::ErrorKind::TimedOut.into());
            }
        }
        Ok(())
    }

    /// Kills the process, unless it has ended already, and says how it ended.
    fn end(&mut self) -> ExitStatus {
        *self.status.get_or_insert_with(|| {
            let mut status = 0;
            // SAFETY: the process is our child and has not been waited for, so its id is still its.
            unsafe {
                libc::kill(self.pid, libc::SIGKILL);
                libc::waitpid(self.pid, &mut status, 0);
            }
            ExitStatus::from_raw(status)
        })
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.end();
    }
}
