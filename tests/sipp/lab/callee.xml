<?xml version="1.0" encoding="UTF-8"?>
<!-- A controlling function that takes a call, its upgrade and its end. -->
<scenario name="callee">
  <recv request="INVITE"/>
  <send retrans="500"><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:];tag=callee
[last_Call-ID:]
[last_CSeq:]
[last_Record-Route:]
Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;isfocus
P-Asserted-Identity: <sip:cf@as1.core.[ours].example>
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

[file name="answer.body"]
  ]]></send>
  <recv request="ACK"/>
  <recv request="INVITE"/>
  <send retrans="500"><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Contact: <sip:session-1@[local_ip]:[local_port]>;+g.3gpp.mcptt;isfocus
Content-Type: multipart/mixed;boundary=part
Content-Length: [len]

[file name="answer.body"]
  ]]></send>
  <recv request="ACK"/>
  <recv request="BYE"/>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:]
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

  ]]></send>
</scenario>
