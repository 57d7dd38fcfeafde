<?xml version="1.0" encoding="UTF-8"?>
<!-- Takes an emergency alert. -->
<scenario name="alerted">
  <recv request="MESSAGE"/>
  <send><![CDATA[
SIP/2.0 200 OK
[last_Via:]
[last_From:]
[last_To:];tag=alerted
[last_Call-ID:]
[last_CSeq:]
Content-Length: 0

  ]]></send>
</scenario>
