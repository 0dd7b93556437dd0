asyncapi: 3.0.0
info:
  title: A Gridparley bidder or utility
  version: '1'
defaultContentType: application/json
channels:
  call:
    address: gridparley/v1/{site}/down/call/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      call:
        summary: A parent opens the auction of one interval, and says what prices it expects.
        payload:
          $ref: schemas/call.json
  bid:
    address: gridparley/v1/{site}/up/{parent}/bid/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      parent:
        description: The agent that the sender hangs under.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      bid:
        summary: 'A child''s answer to a call: the mean power that it wants in the interval, at each price.'
        payload:
          $ref: schemas/bid.json
  price:
    address: gridparley/v1/{site}/down/price/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      price:
        summary: The final price of one interval. Each child takes what its own bid asked for at it.
        payload:
          $ref: schemas/price.json
  offer:
    address: gridparley/v1/{site}/down/offer/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      offer:
        summary: 'A parent''s prices for a horizon: provisional, unless it names an outcome.'
        payload:
          $ref: schemas/offer.json
  schedule:
    address: gridparley/v1/{site}/up/{parent}/schedule/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      parent:
        description: The agent that the sender hangs under.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      schedule:
        summary: 'A child''s answer to an offer: the power that it would take at those prices.'
        payload:
          $ref: schemas/schedule.json
  order:
    address: gridparley/v1/{site}/to/{receiver}/order/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      order:
        summary: The utility raises an event from `start` to `end`, cancels one, or asks how they stand.
        payload:
          $ref: schemas/order.json
  status:
    address: gridparley/v1/{site}/to/{receiver}/status/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      status:
        summary: 'How the events stand: the answer to an order, and news when one of them changes.'
        payload:
          $ref: schemas/status.json
  request:
    address: gridparley/v1/{site}/to/{receiver}/request/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      request:
        summary: 'A proposal: would the home draw `kw` less, on top of what it has agreed to already?'
        payload:
          $ref: schemas/request.json
  pledge:
    address: gridparley/v1/{site}/to/{receiver}/pledge/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      pledge:
        summary: A home's answer to a request.
        payload:
          $ref: schemas/pledge.json
  control:
    address: gridparley/v1/{site}/to/{receiver}/control/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      control:
        summary: All that a home has agreed to, in place of every earlier control from `start` on.
        payload:
          $ref: schemas/control.json
  receipt:
    address: gridparley/v1/{site}/to/{receiver}/receipt/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      receipt:
        summary: The answer to a control.
        payload:
          $ref: schemas/receipt.json
  usage:
    address: gridparley/v1/{site}/to/{receiver}/usage/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      usage:
        summary: Readings of a home's meter, or the transformer's. Later ones may repeat them.
        payload:
          $ref: schemas/usage.json
  probe:
    address: gridparley/v1/{site}/down/probe/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      probe:
        summary: A HEMS asks its devices what they could do without in some slots. It binds nobody.
        payload:
          $ref: schemas/probe.json
  leeway:
    address: gridparley/v1/{site}/up/{parent}/leeway/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      parent:
        description: The agent that the sender hangs under.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      leeway:
        summary: 'A device''s answer to a probe: its power in each slot of the window.'
        payload:
          $ref: schemas/leeway.json
  incentive:
    address: gridparley/v1/{site}/to/{receiver}/incentive/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      incentive:
        summary: The aggregator asks what a site would sell for each of some shares of the price.
        payload:
          $ref: schemas/incentive.json
  tender:
    address: gridparley/v1/{site}/to/{receiver}/tender/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      tender:
        summary: A site's answer. It tells nothing of its load or its tariff.
        payload:
          $ref: schemas/tender.json
  award:
    address: gridparley/v1/{site}/to/{receiver}/award/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      award:
        summary: The day-ahead commitment. A site acknowledges it with a receipt.
        payload:
          $ref: schemas/award.json
  trade:
    address: gridparley/v1/{site}/to/{receiver}/trade/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      receiver:
        description: The agent that the message is for, or `utility`.
      sender:
        description: The agent that publishes, or `utility`.
    messages:
      trade:
        summary: What a site has bought and sold since the day began. Each replaces the one before.
        payload:
          $ref: schemas/trade.json
operations:
  receive_call:
    action: receive
    channel:
      $ref: '#/channels/call'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_bid:
    action: send
    channel:
      $ref: '#/channels/bid'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_price:
    action: receive
    channel:
      $ref: '#/channels/price'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_offer:
    action: receive
    channel:
      $ref: '#/channels/offer'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_schedule:
    action: send
    channel:
      $ref: '#/channels/schedule'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_order:
    action: send
    channel:
      $ref: '#/channels/order'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_status:
    action: receive
    channel:
      $ref: '#/channels/status'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_request:
    action: receive
    channel:
      $ref: '#/channels/request'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_pledge:
    action: send
    channel:
      $ref: '#/channels/pledge'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_control:
    action: receive
    channel:
      $ref: '#/channels/control'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_receipt:
    action: send
    channel:
      $ref: '#/channels/receipt'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_usage:
    action: send
    channel:
      $ref: '#/channels/usage'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_incentive:
    action: receive
    channel:
      $ref: '#/channels/incentive'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_tender:
    action: send
    channel:
      $ref: '#/channels/tender'
    bindings:
      mqtt:
        qos: 0
        retain: false
  receive_award:
    action: receive
    channel:
      $ref: '#/channels/award'
    bindings:
      mqtt:
        qos: 0
        retain: false
  send_trade:
    action: send
    channel:
      $ref: '#/channels/trade'
    bindings:
      mqtt:
        qos: 0
        retain: false
