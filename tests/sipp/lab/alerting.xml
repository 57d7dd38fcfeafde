<?xml version="1.0" encoding="UTF-8"?>
<!-- Sends an emergency alert. -->
<scenario name="alerting">
  <send retrans="500"><![CDATA[
MESSAGE sip:groups@gw.[theirs].example SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:pf@as2.core.[ours].example>;tag=caller
To: <sip:groups@gw.[theirs].example>
Call-ID: [call_id]
CSeq: 1 MESSAGE
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
P-Asserted-Identity: <sip:pf@as2.core.[ours].example>
P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

[file name="alert.body"]
  ]]></send>
  <recv response="200"/>
</scenario>
