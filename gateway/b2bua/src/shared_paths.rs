//! One copy of a path for all the legs that use it. Most calls of a gateway take one of a few.

use std::collections::VecDeque;
use std::sync::Arc;

use mcptt_config::Path;

/// The paths that were last new, the latest first.
#[derive(Default)]
pub(crate) struct SharedPaths(VecDeque<Arc<Path>>);

/// With more in use, some are held more than once.
const MOST: usize = 32;

impl SharedPaths {
    pub(crate) fn share(&mut self, path: &Path) -> Arc<Path> {
        self.0.iter().find(|known| ***known == *path).cloned().unwrap_or_else(|| {
            let new = Arc::new(path.clone());
            self.0.truncate(MOST - 1);
            self.0.push_front(new.clone());
            new
        })
    }
}
