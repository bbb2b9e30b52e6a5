<?xml version="1.0" encoding="UTF-8"?>
<!-- A QuickFIX data dictionary for fxagg's FIX endpoint. docs/fix-endpoint.md has its rules. -->
<fix type="FIX" major="4" minor="4" servicepack="0">
  <header>
    <field name="BeginString" required="Y"/>
    <field name="BodyLength" required="Y"/>
    <field name="MsgType" required="Y"/>
    <field name="MsgSeqNum" required="Y"/>
    <field name="SendingTime" required="Y"/>
    <field name="SenderCompID" required="Y"/>
    <field name="TargetCompID" required="Y"/>
    <field name="SenderSubID" required="N"/>
    <field name="TargetSubID" required="N"/>
    <field name="OnBehalfOfCompID" required="N"/>
    <field name="OnBehalfOfSubID" required="N"/>
    <field name="OnBehalfOfLocationID" required="N"/>
    <field name="DeliverToCompID" required="N"/>
    <field name="DeliverToSubID" required="N"/>
    <field name="DeliverToLocationID" required="N"/>
    <field name="PossDupFlag" required="N"/>
    <field name="PossResend" required="N"/>
    <field name="OrigSendingTime" required="N"/>
  </header>
  <trailer>
    <field name="CheckSum" required="Y"/>
  </trailer>
  <messages>
    <message name="Logon" msgtype="A" msgcat="admin">
      <field name="EncryptMethod" required="Y"/>
      <field name="HeartBtInt" required="Y"/>
      <field name="RawDataLength" required="N"/>
      <field name="RawData" required="N"/>
      <field name="ResetSeqNumFlag" required="N"/>
      <field name="MaxMessageSize" required="N"/>
      <field name="Username" required="N"/>
      <field name="Password" required="N"/>
    </message>
    <message name="Logout" msgtype="5" msgcat="admin">
      <field name="Text" required="N"/>
    </message>
    <message name="Heartbeat" msgtype="0" msgcat="admin">
      <field name="TestReqID" required="N"/>
    </message>
    <message name="TestRequest" msgtype="1" msgcat="admin">
      <field name="TestReqID" required="Y"/>
    </message>
    <message name="ResendRequest" msgtype="2" msgcat="admin">
      <field name="BeginSeqNo" required="Y"/>
      <field name="EndSeqNo" required="Y"/>
    </message>
    <message name="SequenceReset" msgtype="4" msgcat="admin">
      <field name="GapFillFlag" required="N"/>
      <field name="NewSeqNo" required="Y"/>
    </message>
    <message name="Reject" msgtype="3" msgcat="admin">
      <field name="RefSeqNum" required="Y"/>
      <field name="RefTagID" required="N"/>
      <field name="RefMsgType" required="N"/>
      <field name="SessionRejectReason" required="N"/>
      <field name="Text" required="N"/>
    </message>
    <message name="MarketDataRequest" msgtype="V" msgcat="app">
      <field name="MDReqID" required="Y"/>
      <field name="SubscriptionRequestType" required="Y"/>
      <field name="MDUpdateType" required="N"/>
      <field name="UpdateInterval" required="N"/>
      <field name="MDBookType" required="N"/>
      <field name="MarketDepth" required="Y"/>
      <field name="AggregatedBook" required="N"/>
      <group name="NoMDEntryTypes" required="Y">
        <field name="MDEntryType" required="Y"/>
      </group>
      <group name="NoRelatedSym" required="Y">
        <field name="Symbol" required="Y"/>
        <field name="SecurityType" required="N"/>
        <field name="MarketSegmentID" required="N"/>
        <field name="Currency" required="N"/>
        <field name="SettlType" required="N"/>
        <field name="TenorValue" required="N"/>
        <field name="SettlDate" required="N"/>
        <field name="MDEntrySize" required="N"/>
        <field name="MDStreamID" required="N"/>
      </group>
    </message>
    <message name="MarketDataSnapshotFullRefresh" msgtype="W" msgcat="app">
      <field name="MDReqID" required="Y"/>
      <field name="MDBookType" required="Y"/>
      <field name="Symbol" required="Y"/>
      <field name="MarketSegmentID" required="Y"/>
      <field name="SecurityType" required="Y"/>
      <field name="SettlType" required="N"/>
      <field name="SettlDate" required="N"/>
      <group name="NoMDEntries" required="Y">
        <field name="MDEntryType" required="Y"/>
        <field name="MDEntryPx" required="N"/>
        <field name="MDEntrySize" required="N"/>
        <field name="QuoteCondition" required="N"/>
        <field name="MDEntryOriginator" required="N"/>
      </group>
    </message>
    <message name="MarketDataIncrementalRefresh" msgtype="X" msgcat="app">
      <field name="MDReqID" required="Y"/>
      <field name="MDBookType" required="Y"/>
      <field name="MarketSegmentID" required="Y"/>
      <group name="NoMDEntries" required="Y">
        <field name="MDUpdateAction" required="Y"/>
        <field name="MDEntryType" required="N"/>
        <field name="MDEntryID" required="Y"/>
        <field name="Symbol" required="N"/>
        <field name="SecurityType" required="N"/>
        <field name="SettlType" required="N"/>
        <field name="SettlDate" required="N"/>
        <field name="MDEntryPx" required="N"/>
        <field name="MDEntrySize" required="N"/>
        <field name="QuoteCondition" required="N"/>
        <field name="MDEntryOriginator" required="N"/>
      </group>
    </message>
    <message name="MarketDataRequestReject" msgtype="Y" msgcat="app">
      <field name="MDReqID" required="Y"/>
      <field name="MDReqRejReason" required="Y"/>
      <field name="Text" required="Y"/>
    </message>
    <message name="BusinessMessageReject" msgtype="j" msgcat="app">
      <field name="RefSeqNum" required="Y"/>
      <field name="RefMsgType" required="Y"/>
      <field name="BusinessRejectRefID" required="N"/>
      <field name="BusinessRejectReason" required="Y"/>
      <field name="Text" required="N"/>
    </message>
    <message name="SecurityDefinitionRequest" msgtype="c" msgcat="app">
      <field name="SecurityReqID" required="Y"/>
      <field name="SecurityRequestType" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="SecurityType" required="N"/>
      <field name="SettlType" required="N"/>
      <field name="Product" required="N"/>
    </message>
    <message name="SecurityDefinition" msgtype="d" msgcat="app">
      <field name="SecurityReqID" required="Y"/>
      <field name="SecurityResponseID" required="Y"/>
      <field name="SecurityResponseType" required="Y"/>
      <field name="TotNoRelatedSym" required="N"/>
      <field name="Symbol" required="N"/>
      <field name="SecurityType" required="N"/>
      <field name="SettlType" required="N"/>
    </message>
    <message name="SecurityListRequest" msgtype="x" msgcat="app">
      <field name="SecurityReqID" required="Y"/>
      <field name="SecurityListRequestType" required="Y"/>
      <field name="Symbol" required="N"/>
      <field name="SecurityType" required="N"/>
      <field name="SettlType" required="N"/>
      <field name="Product" required="N"/>
    </message>
    <message name="SecurityList" msgtype="y" msgcat="app">
      <field name="SecurityReqID" required="Y"/>
      <field name="SecurityResponseID" required="Y"/>
      <field name="SecurityRequestResult" required="Y"/>
      <field name="TotNoRelatedSym" required="N"/>
      <field name="LastFragment" required="N"/>
      <group name="NoRelatedSym" required="N">
        <field name="Symbol" required="Y"/>
        <field name="SecurityType" required="Y"/>
        <field name="SettlType" required="Y"/>
      </group>
    </message>
    <message name="SecurityStatusRequest" msgtype="e" msgcat="app">
      <field name="SecurityStatusReqID" required="Y"/>
      <field name="Symbol" required="Y"/>
      <field name="SecurityType" required="N"/>
      <field name="SettlType" required="N"/>
      <field name="SubscriptionRequestType" required="N"/>
    </message>
    <message name="SecurityStatus" msgtype="f" msgcat="app">
      <field name="SecurityStatusReqID" required="Y"/>
      <field name="Symbol" required="Y"/>
      <field name="SecurityType" required="Y"/>
      <field name="SettlType" required="Y"/>
      <field name="SecurityTradingStatus" required="Y"/>
    </message>
    <message name="TradingSessionStatusRequest" msgtype="g" msgcat="app">
      <field name="TradSesReqID" required="Y"/>
      <field name="TradingSessionID" required="N"/>
      <field name="SubscriptionRequestType" required="N"/>
    </message>
    <message name="TradingSessionStatus" msgtype="h" msgcat="app">
      <field name="TradSesReqID" required="Y"/>
      <field name="TradingSessionID" required="Y"/>
      <field name="TradSesStatus" required="Y"/>
    </message>
  </messages>
  <components/>
  <fields>
    <field number="7" name="BeginSeqNo" type="SEQNUM"/>
    <field number="8" name="BeginString" type="STRING"/>
    <field number="9" name="BodyLength" type="LENGTH"/>
    <field number="10" name="CheckSum" type="STRING"/>
    <field number="15" name="Currency" type="CURRENCY"/>
    <field number="16" name="EndSeqNo" type="SEQNUM"/>
    <field number="34" name="MsgSeqNum" type="SEQNUM"/>
    <field number="35" name="MsgType" type="STRING"/>
    <field number="36" name="NewSeqNo" type="SEQNUM"/>
    <field number="43" name="PossDupFlag" type="BOOLEAN"/>
    <field number="45" name="RefSeqNum" type="SEQNUM"/>
    <field number="49" name="SenderCompID" type="STRING"/>
    <field number="50" name="SenderSubID" type="STRING"/>
    <field number="52" name="SendingTime" type="UTCTIMESTAMP"/>
    <field number="55" name="Symbol" type="STRING"/>
    <field number="56" name="TargetCompID" type="STRING"/>
    <field number="57" name="TargetSubID" type="STRING"/>
    <field number="58" name="Text" type="STRING"/>
    <field number="63" name="SettlType" type="STRING"/>
    <field number="64" name="SettlDate" type="LOCALMKTDATE"/>
    <field number="95" name="RawDataLength" type="LENGTH"/>
    <field number="96" name="RawData" type="DATA"/>
    <field number="97" name="PossResend" type="BOOLEAN"/>
    <field number="98" name="EncryptMethod" type="INT">
      <value enum="0" description="NONE"/>
    </field>
    <field number="108" name="HeartBtInt" type="INT"/>
    <field number="112" name="TestReqID" type="STRING"/>
    <field number="115" name="OnBehalfOfCompID" type="STRING"/>
    <field number="116" name="OnBehalfOfSubID" type="STRING"/>
    <field number="122" name="OrigSendingTime" type="UTCTIMESTAMP"/>
    <field number="123" name="GapFillFlag" type="BOOLEAN"/>
    <field number="128" name="DeliverToCompID" type="STRING"/>
    <field number="129" name="DeliverToSubID" type="STRING"/>
    <field number="141" name="ResetSeqNumFlag" type="BOOLEAN"/>
    <field number="144" name="OnBehalfOfLocationID" type="STRING"/>
    <field number="145" name="DeliverToLocationID" type="STRING"/>
    <field number="146" name="NoRelatedSym" type="NUMINGROUP"/>
    <field number="167" name="SecurityType" type="STRING">
      <value enum="FXSPOT" description="SPOT"/>
      <value enum="FXFWD" description="OUTRIGHT_FORWARD"/>
      <value enum="FXNDF" description="NON_DELIVERABLE_FORWARD"/>
      <value enum="FOR" description="ANY_FOREIGN_EXCHANGE"/>
    </field>
    <field number="262" name="MDReqID" type="STRING"/>
    <field number="263" name="SubscriptionRequestType" type="CHAR">
      <value enum="0" description="ONE_SNAPSHOT"/>
      <value enum="1" description="SUBSCRIBE"/>
      <value enum="2" description="UNSUBSCRIBE"/>
    </field>
    <field number="264" name="MarketDepth" type="INT"/>
    <field number="265" name="MDUpdateType" type="INT">
      <value enum="0" description="SNAPSHOTS"/>
      <value enum="1" description="INCREMENTALS"/>
    </field>
    <field number="266" name="AggregatedBook" type="BOOLEAN"/>
    <field number="267" name="NoMDEntryTypes" type="NUMINGROUP"/>
    <field number="268" name="NoMDEntries" type="NUMINGROUP"/>
    <field number="269" name="MDEntryType" type="CHAR">
      <value enum="0" description="BID"/>
      <value enum="1" description="OFFER"/>
      <value enum="J" description="EMPTY_BOOK"/>
    </field>
    <field number="270" name="MDEntryPx" type="PRICE"/>
    <field number="271" name="MDEntrySize" type="QTY"/>
    <field number="276" name="QuoteCondition" type="MULTIPLEVALUESTRING">
      <value enum="K" description="IMPLIED_PRICE"/>
    </field>
    <field number="278" name="MDEntryID" type="STRING"/>
    <field number="279" name="MDUpdateAction" type="CHAR">
      <value enum="0" description="NEW"/>
      <value enum="1" description="CHANGE"/>
      <value enum="2" description="DELETE"/>
    </field>
    <field number="281" name="MDReqRejReason" type="CHAR">
      <value enum="0" description="UNKNOWN_SYMBOL"/>
      <value enum="1" description="DUPLICATE_ID"/>
      <value enum="2" description="OVER_A_LIMIT"/>
      <value enum="3" description="NOT_ENTITLED"/>
      <value enum="4" description="BAD_REQUEST_TYPE"/>
      <value enum="5" description="BAD_DEPTH"/>
      <value enum="6" description="BAD_UPDATE_TYPE"/>
      <value enum="8" description="BAD_ENTRY_TYPES"/>
      <value enum="i" description="BAD_UPDATE_INTERVAL"/>
      <value enum="x" description="UNAVAILABLE"/>
      <value enum="y" description="TOO_MANY_REQUESTS"/>
      <value enum="z" description="SEE_TEXT"/>
    </field>
    <field number="282" name="MDEntryOriginator" type="STRING"/>
    <field number="320" name="SecurityReqID" type="STRING"/>
    <field number="321" name="SecurityRequestType" type="INT"/>
    <field number="322" name="SecurityResponseID" type="STRING"/>
    <field number="323" name="SecurityResponseType" type="INT">
      <value enum="1" description="FOUND"/>
      <value enum="4" description="ONE_OF_A_LIST"/>
      <value enum="6" description="NO_MATCH"/>
    </field>
    <field number="324" name="SecurityStatusReqID" type="STRING"/>
    <field number="326" name="SecurityTradingStatus" type="INT">
      <value enum="17" description="HAS_PRICES"/>
      <value enum="18" description="HAS_NO_PRICES"/>
      <value enum="20" description="UNKNOWN"/>
    </field>
    <field number="335" name="TradSesReqID" type="STRING"/>
    <field number="336" name="TradingSessionID" type="STRING"/>
    <field number="340" name="TradSesStatus" type="INT">
      <value enum="2" description="OPEN"/>
      <value enum="3" description="CLOSED"/>
    </field>
    <field number="371" name="RefTagID" type="INT"/>
    <field number="372" name="RefMsgType" type="STRING"/>
    <field number="373" name="SessionRejectReason" type="INT"/>
    <field number="379" name="BusinessRejectRefID" type="STRING"/>
    <field number="380" name="BusinessRejectReason" type="INT">
      <value enum="0" description="SEE_TEXT"/>
      <value enum="3" description="UNSUPPORTED_TYPE"/>
    </field>
    <field number="383" name="MaxMessageSize" type="LENGTH"/>
    <field number="393" name="TotNoRelatedSym" type="INT"/>
    <field number="460" name="Product" type="INT"/>
    <field number="553" name="Username" type="STRING"/>
    <field number="554" name="Password" type="STRING"/>
    <field number="559" name="SecurityListRequestType" type="INT"/>
    <field number="560" name="SecurityRequestResult" type="INT">
      <value enum="0" description="FOUND"/>
      <value enum="1" description="UNSUPPORTED"/>
      <value enum="2" description="NO_MATCH"/>
    </field>
    <field number="893" name="LastFragment" type="BOOLEAN"/>
    <field number="1021" name="MDBookType" type="INT">
      <value enum="2" description="SWEEPABLE"/>
      <value enum="1104" description="SINGLE_TICKET"/>
    </field>
    <field number="1300" name="MarketSegmentID" type="STRING">
      <value enum="D" description="SWEEPABLE"/>
      <value enum="DF" description="SINGLE_TICKET"/>
    </field>
    <field number="1500" name="MDStreamID" type="STRING"/>
    <field number="6215" name="TenorValue" type="STRING"/>
    <field number="12003" name="UpdateInterval" type="INT"/>
  </fields>
</fix>
