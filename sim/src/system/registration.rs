//! Users who log on. The system stands in for their SIP core too, and so tells the gateway.

use mcptt_crypto::SrtcpKey;
use mcptt_sip::Request;

use super::{Core, System};
use crate::logon::{Logon, REGISTRATION, third_party};
use crate::{Draft, Error, Protection, Result};

impl System {
    /// Passes a client's REGISTER on to the gateway with this URI. Once that has accepted it, the user's requests and
    /// floor control go under its CSK. A user has one device here, so it takes the place of any other.
    pub async fn log_on(&self, logon: Logon, gateway: &str) -> Result<()> {
        self.0.csk_of(logon.user()).ok_or(Error::Usage("the system does not serve that user"))?;
        self.tell(gateway, logon.register(self.endpoint(), REGISTRATION)?).await?;
        self.0.state().logons.insert(logon.user().into(), logon);
        Ok(())
    }

    /// Extends a user's registration, with no upload.
    pub async fn refresh(&self, user: &str, gateway: &str) -> Result<()> {
        self.register_again(user, gateway, REGISTRATION).await
    }

    /// Ends a user's registration. Calls in progress keep their keys.
    pub async fn log_off(&self, user: &str, gateway: &str) -> Result<()> {
        self.register_again(user, gateway, 0).await?;
        self.0.state().logons.remove(user);
        Ok(())
    }

    /// The user's client and CSK, while logged on.
    pub fn logon_of(&self, user: &str) -> Option<Logon> {
        self.0.state().logons.get(user).cloned()
    }

    async fn register_again(&self, user: &str, gateway: &str, seconds: u32) -> Result<()> {
        let logon = self.logon_of(user).ok_or(Error::Usage("the user has not logged on"))?;
        self.tell(gateway, logon.client.register(self.endpoint(), seconds)).await
    }

    async fn tell(&self, gateway: &str, register: Draft<Request>) -> Result<()> {
        self.endpoint().send(third_party(self.endpoint(), gateway, register))?.success().await.map(drop)
    }
}

impl Core {
    /// `None` for a user who is not ours. An uploaded CSK comes before a configured one.
    pub(super) fn csk_of(&self, user: &str) -> Option<Option<Protection>> {
        let configured = self.config.users.get(user)?;
        Some(self.state().logons.get(user).map(Logon::protection).or(configured.as_ref()).cloned())
    }

    /// Only an uploaded CSK has a RAND, and so a key for floor control.
    pub(super) fn floor_key_of(&self, user: &str) -> Option<SrtcpKey> {
        self.state().logons.get(user).map(Logon::floor_key)
    }
}
