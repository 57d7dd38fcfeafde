//! `inspect`: what verifies and decrypts in recorded messages, and which setting would mend the rest.

pub(crate) mod advice;
mod body;
mod capture;
pub(crate) mod floor;
mod input;
pub(crate) mod keys;
mod records;
mod search;
mod stream;
mod upload;
pub(crate) mod variants;
pub(crate) mod way;

use std::path::Path;

use mcptt_sim::Warning;
use mcptt_sip::header::WARNING;
use mcptt_sip::{Limits, Message};

use self::keys::Inspector;
use self::records::Record;
use self::upload::Uploads;
use self::way::Way;
use crate::report::{Line, Report};
use crate::words::Failure;

impl<'a> Inspector<'a> {
    /// What there is to say of a message's body.
    pub(crate) fn body(&self, message: &Message, way: &Way) -> Report {
        body::examine(self, message, way)
    }

    fn limits(&self) -> Limits {
        self.config.map_or_else(Limits::default, |config| config.limits.sip)
    }

    fn record(&mut self, record: &Record, told: Option<&Way>, uploads: &mut Uploads) -> (String, Report) {
        let place = record.place.map(|place| format!("{place}: ")).unwrap_or_default();
        let message = match &record.message {
            Ok(message) => message,
            Err(fault) => {
                let remedy = "unless it was cut short or changed when it was recorded, the peer must change";
                return (format!("{place}a message that cannot be read"), Report::of(Line::fault(fault, remedy)));
            }
        };
        let way = told.cloned().unwrap_or_else(|| Way::of(message, record.place, self.config));
        let logon = match message {
            Message::Request(request) => uploads.request(self, request, record.place, &way),
            Message::Response(_) => None,
        };
        let mut report = logon.unwrap_or_else(|| self.body(message, &way));
        refusal(message, &way, &mut report);
        (format!("{place}{}{way}", title(message)), report)
    }

    /// Examines every message of a file. `told` is the way of them all, if the file does not show it.
    pub fn file(&self, path: &Path, told: Option<&Way>) -> Result<Inspection, Failure> {
        let mut floor = floor::Tally::default();
        let input = input::read(path, &self.limits(), |flow, datagram| floor.add(self, flow, datagram))?;
        let (mut learning, mut uploads) = (self.clone(), Uploads::default());
        let mut sections: Vec<_> =
            input.records.iter().map(|record| learning.record(record, told, &mut uploads)).collect();
        sections.extend(input.upload.map(|upload| ("a key upload".into(), uploads.bare(&mut learning, upload))));
        let messages = sections.len();
        sections.extend(floor.reports(&learning));
        Ok(Inspection { sections, messages, notes: input.notes })
    }
}

/// What a file holds.
pub struct Inspection {
    /// One for each message, and then for each flow of floor control, with its title.
    pub sections: Vec<(String, Report)>,
    pub messages: usize,
    /// What could not be read, and why.
    pub notes: Vec<String>,
}

/// The start line, without the parts of a URI that may hold a credential.
fn title(message: &Message) -> String {
    match message {
        Message::Request(request) => {
            let uri = mcptt_sip::Uri::parse(&request.uri);
            let user = uri.as_ref().and_then(|uri| uri.user()).map(|user| format!("{user}@")).unwrap_or_default();
            let user = user.split_once([':', ';']).map_or(user.clone(), |(name, _)| format!("{name}@"));
            let host = uri.and_then(|uri| uri.host()).map(|host| host.to_string()).unwrap_or_default();
            format!("{} {user}{host}", request.method_name())
        }
        Message::Response(response) => {
            let method = response.headers.cseq().map_or("", |(_, method)| method.as_str());
            format!("{} {} to {method}", response.status, response.reason)
        }
    }
}

/// A peer that refuses our protection has a fault that only a test call can name.
fn refusal(message: &Message, way: &Way, report: &mut Report) {
    let headers = message.headers();
    headers.list(WARNING).for_each(|warning| report.add(Line::Fact(format!("Warning: {warning}"))));
    if let Some(code @ (139 | 140)) = Warning::code_in(headers).filter(|_| way.is_sent != Some(true)) {
        let remedy = "if the request was the gateway's, `mcptt-gateway probe PARTNER --call GROUP --as USER` \
                      finds what the partner accepts";
        report.add(Line::fault(format!("the request's protection was refused with warning {code}"), remedy));
    }
}
