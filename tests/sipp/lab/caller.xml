<?xml version="1.0" encoding="UTF-8"?>
<!-- Calls a group, upgrades the call to an emergency, and hangs up. Each INFO is the cue of the test to go on. -->
<scenario name="caller">
  <send retrans="500"><![CDATA[
INVITE sip:groups@gw.[theirs].example SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:pf@as2.core.[ours].example>;tag=caller
To: <sip:groups@gw.[theirs].example>
Call-ID: [call_id]
CSeq: 1 INVITE
Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
P-Asserted-Identity: <sip:pf@as2.core.[ours].example>
P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

[file name="call.body"]
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200" rrs="true"/>
  <send><![CDATA[
ACK [next_url] SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:pf@as2.core.[ours].example>;tag=caller
To: <sip:groups@gw.[theirs].example>[peer_tag_param]
Call-ID: [call_id]
CSeq: 1 ACK
[routes]
Content-Length: 0

  ]]></send>
  <recv request="INFO"/>
  <send retrans="500"><![CDATA[
INVITE [next_url] SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:pf@as2.core.[ours].example>;tag=caller
To: <sip:groups@gw.[theirs].example>[peer_tag_param]
Call-ID: [call_id]
CSeq: 2 INVITE
[routes]
Contact: <sip:pf@[local_ip]:[local_port]>;+g.3gpp.mcptt
Resource-Priority: mcpttp.15
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

[file name="upgrade.body"]
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="200"/>
  <send><![CDATA[
ACK [next_url] SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:pf@as2.core.[ours].example>;tag=caller
To: <sip:groups@gw.[theirs].example>[peer_tag_param]
Call-ID: [call_id]
CSeq: 2 ACK
[routes]
Content-Length: 0

  ]]></send>
  <recv request="INFO"/>
  <send retrans="500"><![CDATA[
BYE [next_url] SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:pf@as2.core.[ours].example>;tag=caller
To: <sip:groups@gw.[theirs].example>[peer_tag_param]
Call-ID: [call_id]
CSeq: 3 BYE
[routes]
Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
