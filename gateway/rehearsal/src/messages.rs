//! The request of each scene, and what our servers give away in it.

use mcptt_policy::{Priority, Service};
use mcptt_sim::body::{self, Info, Location, Media};
use mcptt_sim::xcap::group_path;
use mcptt_sip::Method;
use mcptt_sip::mime::Entity;
use mcptt_sip::sdp;
use mcptt_xml::{BodyKind, escape};

use crate::scene::Scene;

/// A request's method, its event package if it has one, and its XML parts.
pub(crate) struct Content {
    pub(crate) method: Method,
    pub(crate) event: Option<&'static str>,
    pub(crate) parts: Vec<Entity>,
}

const CLIENT: &str = "urn:uuid:00000000-0000-4000-8000-000000000001";

pub(crate) fn class(priority: Priority) -> mcptt_sim::Priority {
    match priority {
        Priority::Normal => mcptt_sim::Priority::Normal,
        Priority::ImminentPeril => mcptt_sim::Priority::ImminentPeril,
        Priority::Emergency => mcptt_sim::Priority::Emergency,
    }
}

/// `hosts` are those that the sender gives away.
pub(crate) fn content(scene: &Scene, hosts: &[String]) -> Content {
    let [from, to, group, alias] =
        [&scene.from, &scene.to, &scene.group, &scene.alias].map(|uri| uri.as_deref().unwrap_or_default());
    let target = [to, group, alias].into_iter().find(|uri| !uri.is_empty()).unwrap_or_default();
    let mut info = Info::to_group(from, target);
    if !to.is_empty() && !group.is_empty() {
        info = info.with("mcptt-calling-group-id", group);
    }
    if !alias.is_empty() && alias != target {
        info = info.wrapped("functional-alias-URI", "mcpttURI", alias);
    }
    if !hosts.is_empty() {
        info = info.with("mc-org", hosts.join(" "));
    }
    let of = |method, event, info: Info, more: Option<Entity>| Content {
        method,
        event,
        parts: [info.into()].into_iter().chain(more).collect(),
    };
    let call = |info: Info, kind| {
        of(Method::INVITE, None, info.with("session-type", kind).priority(class(scene.priority)), None)
    };
    let message = |info: Info, kind| of(Method::MESSAGE, None, info.with("request-type", kind), None);
    match scene.service {
        Service::GroupCall => call(info, "prearranged"),
        Service::ChatCall => call(info, "chat"),
        Service::AdhocCall => call(info, "adhoc"),
        Service::PrivateCall => call(info, "private"),
        Service::FirstToAnswer => call(info, "first-to-answer"),
        Service::AmbientListening => call(info.with("ambient-listening-type", "remote-init"), "ambient-listening"),
        Service::EmergencyAlert => {
            of(Method::MESSAGE, None, info.with("alert-ind", true), Some(Location::from_degrees(51.5, -0.1).into()))
        }
        Service::Affiliation => {
            let presence = body::group_affiliation(group, from, &[CLIENT.into()], None);
            of(Method::PUBLISH, Some("presence"), info, Some(presence))
        }
        Service::FunctionalAlias => of(Method::PUBLISH, Some("presence"), info, Some(activation(alias, from))),
        Service::ConferenceEvents => of(Method::SUBSCRIBE, Some("conference"), info, None),
        Service::Documents => {
            let list = body::resource_lists([group_path(group).trim_start_matches('/')]);
            of(Method::SUBSCRIBE, Some("xcap-diff"), info, Some(list))
        }
        Service::CallBack => message(info, "private-call-call-back-request"),
        Service::Transfer => message(info, "transfer-private-call-request"),
        Service::Forwarding => message(info, "forward-private-call-request"),
        Service::GroupSelection => message(info, "group-selection-change-request"),
        Service::RemoteInitiation if group.is_empty() => message(info, "remotely-initiated-private-call-request"),
        Service::RemoteInitiation => message(info, "remotely-initiated-group-call-request"),
        Service::Regroup => of(Method::MESSAGE, None, info.with("mcptt-client-id", CLIENT), Some(regroup(group))),
        Service::Location => {
            let root =
                r#"<location-info xmlns="urn:3gpp:ns:mcpttLocationInfo:1.0"><Request RequestId="1"/></location-info>"#;
            of(Method::MESSAGE, None, info, Some(body::xml(BodyKind::Location, root)))
        }
        Service::Migration => {
            of(Method::MESSAGE, None, info.with("partner-mcptt-id", from).with("selected-user-profile-index", 1), None)
        }
        Service::Other => of(Method::MESSAGE, None, info, None),
    }
}

fn activation(alias: &str, user: &str) -> Entity {
    let (alias, user) = (escape(alias), escape(user));
    let root = format!(
        "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:fa=\"urn:3gpp:ns:mcpttPresInfoFA:1.0\" entity=\"{alias}\">\
         <tuple id=\"{user}\"><status/></tuple><fa:p-id-fa>1</fa:p-id-fa></presence>"
    );
    body::xml(BodyKind::Pidf, &root)
}

fn regroup(group: &str) -> Entity {
    let root = format!(
        "<mcpttregroup xmlns=\"urn:3gpp:ns:preconfiguredRegroup:1.0\"><mcpttregroup-Params>\
         <mcptt-regroup-uri><mcptt-regroup-uri>{}</mcptt-regroup-uri></mcptt-regroup-uri>\
         <regroup-action>remove</regroup-action></mcpttregroup-Params></mcpttregroup>",
        escape(group)
    );
    body::xml(BodyKind::Regroup, &root)
}

/// Who takes part in a group's call, each at one of the hosts.
pub(crate) fn roster(group: &str, user: &str, hosts: &[String]) -> Entity {
    let endpoints: String = hosts.iter().map(|host| format!("<endpoint entity=\"sip:client@{host}\"/>")).collect();
    let (group, user) = (escape(group), escape(user));
    let root = format!(
        "<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"{group}\" state=\"full\" version=\"1\">\
         <users><user entity=\"{user}\">{endpoints}</user></users></conference-info>"
    );
    body::xml(BodyKind::ConferenceInfo, &root)
}

/// An offer or an answer, with the hosts in `o=` and in attributes.
pub(crate) fn description(mut media: Media, hosts: &[String]) -> Entity {
    if let Some(host) = hosts.first() {
        media.origin = host.trim_matches(['[', ']']).into();
    }
    let text = String::from_utf8_lossy(&media.offer().write().1).into_owned();
    let tools: String = hosts.iter().map(|host| format!("a=tool:mixer at {host}\r\n")).collect();
    Entity::new(sdp::MEDIA_TYPE, text.replacen("m=audio", &format!("{tools}m=audio"), 1))
}

/// A header's value that names each host.
pub(crate) fn links(hosts: &[String]) -> String {
    hosts.iter().map(|host| format!("<sip:tone@{host}>")).collect::<Vec<_>>().join(", ")
}
