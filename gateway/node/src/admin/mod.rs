//! The gateway behind the admin interface. That runs on a thread of its own, and asks the workers for little.

mod controls;
mod csks;
mod readings;
mod views;

use std::io;
use std::sync::Arc;

use jiff::Timestamp;
use mcptt_admin::view::{Calls, Csk, KmsKeys, Partners, Reloaded, Status};
use mcptt_admin::{CallFilter, CallId, Change, Control, Grant, NewCsk, Readings, Rejection, Role, Token};
use mcptt_b2bua::Now;
use mcptt_border::TraceId;
use mcptt_config::{AdminRole, AdminSettings};
use mcptt_crypto::KeyId;
use mcptt_sip::Uri;
use tokio::sync::oneshot;

use self::controls::Controls;
use crate::added_keys::AddedCsk;
use crate::net::shared::Net;

/// The running interface. It stops when this is dropped.
pub(crate) struct Admin {
    _stop: oneshot::Sender<()>,
}

impl Admin {
    pub(crate) fn start(settings: &AdminSettings, net: Arc<Net>) -> io::Result<Self> {
        let cause =
            |error: io::Error| io::Error::new(error.kind(), format!("cannot listen on {}: {error}", settings.listen));
        let listener = std::net::TcpListener::bind(settings.listen).map_err(cause)?;
        listener.set_nonblocking(true)?;
        let (metrics, recent) = (net.node.monitor.metrics.clone(), net.node.monitor.recent.clone());
        let recent = recent.ok_or_else(|| io::Error::other("there is no ring of recent messages"))?;
        let controls = Arc::new(Controls { net, started: Timestamp::now(), first: settings.clone() });
        let (stop, stopped) = oneshot::channel();
        let serve = async move {
            let listener = tokio::net::TcpListener::from_std(listener)?;
            tokio::select! {
                () = mcptt_admin::serve(listener, controls, metrics, recent) => {}
                _ = stopped => {}
            }
            Ok(())
        };
        std::thread::Builder::new().name("admin".into()).spawn(|| {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            if let Err(error) = runtime.and_then(|runtime| runtime.block_on(serve)) {
                tracing::error!(%error, "the admin interface has stopped");
            }
        })?;
        Ok(Self { _stop: stop })
    }
}

impl Control for Controls {
    fn token(&self) -> Token {
        self.settings().token
    }

    fn grants(&self) -> Vec<Grant> {
        let role = |role| match role {
            AdminRole::Watch => Role::Watch,
            AdminRole::Operate => Role::Operate,
            AdminRole::Keys => Role::Keys,
        };
        let tokens = self.settings().named_tokens.into_iter();
        tokens.map(|it| Grant::new(&it.name, it.token, &it.roles.into_iter().map(role).collect::<Vec<_>>())).collect()
    }

    fn audit(&self, change: &Change) {
        self.net.node.monitor.audit.iter().for_each(|audit| audit.write_change(change));
    }

    fn history(&self) -> Option<Arc<mcptt_admin::History>> {
        self.net.node.monitor.history.clone()
    }

    fn tls(&self) -> Option<Arc<rustls::ServerConfig>> {
        self.settings().tls.map(|(server, _)| server)
    }

    fn failed_handshakes(&self) -> Vec<String> {
        self.net.handshakes.failures()
    }

    fn kms_keys(&self) -> Option<KmsKeys> {
        let periods = self.net.node.kms.receivers().iter().map(|receiver| receiver.period()).collect();
        self.net.config.load().kms.as_ref().map(|_| KmsKeys::new(periods, self.net.node.kms.run_out()))
    }

    async fn readiness(&self) -> Result<(), &'static str> {
        if self.net.node.is_draining() {
            return Err("draining");
        }
        let answers = tokio::time::timeout(std::time::Duration::from_secs(5), self.net.tables()).await;
        answers.map(drop).or(Err("a worker does not answer"))
    }

    async fn readings(&self) -> Readings {
        self.read().await
    }

    async fn status(&self) -> Status {
        self.show_status().await
    }

    async fn partners(&self) -> Partners {
        self.show_partners().await
    }

    async fn calls(&self, filter: CallFilter) -> Calls {
        filter.select(self.summaries().await.iter().map(views::call))
    }

    async fn end_call(&self, call: CallId) -> Result<(), Rejection> {
        let trace = TraceId(call.0);
        let ended = self.net.ask_each(move |shard| shard.end_for_operator(Now::real(), trace)).await;
        ended.contains(&true).then_some(()).ok_or(Rejection::NotFound("call"))?;
        self.net.node.monitor.operated(Some(trace), "call ended", &[]);
        Ok(())
    }

    async fn reload(&self) -> Result<Reloaded, Rejection> {
        let warnings = self.net.reload().await.map_err(|faults| Rejection::Invalid(faults.join("\n")))?;
        Ok(Reloaded { warnings })
    }

    async fn set_draining(&self, is_draining: bool) {
        self.net.node.set_draining(is_draining);
        let what = if is_draining { "draining" } else { "taking new work again" };
        tracing::info!("{what}");
        self.net.node.monitor.operated(None, what, &[]);
    }

    async fn csks(&self) -> Vec<Csk> {
        let added = self.net.changing.lock().await;
        views::csks(&self.net.config.load().local.keys, &added)
    }

    async fn add_csk(&self, csk: NewCsk) -> Result<(), Rejection> {
        let NewCsk { id, user, secret, is_derived, rand, cs_id, from, until, .. } = csk;
        if !Uri::parse(&user).is_some_and(|uri| uri.is_sip() && uri.headers().is_none()) {
            return Err(Rejection::Invalid("`user` is not a SIP URI".into()));
        }
        let (id, csk) =
            (KeyId::new(id), AddedCsk { user: user.clone(), secret: *secret, is_derived, rand, cs_id, from, until });
        self.net.set_csk(id, Some(csk)).await?;
        self.net.node.monitor.operated(None, &format!("CSK {id} added"), &[&user]);
        Ok(())
    }

    async fn withdraw_csk(&self, id: u32) -> Result<(), Rejection> {
        self.withdraw(KeyId::new(id), None).await
    }

    async fn withdraw_csk_of(&self, id: u32, user: String) -> Result<(), Rejection> {
        self.withdraw(KeyId::new(id), Some(mcptt_policy::Identity::new(&user))).await
    }

    async fn upload_csk(&self, upload: Vec<u8>, seconds: Option<u32>) -> Result<Csk, mcptt_admin::UploadFault> {
        self.take_upload(upload, seconds).await
    }
}
