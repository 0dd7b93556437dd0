asyncapi: 3.0.0
info:
  title: A Gridparley bidder
  version: '1'
defaultContentType: application/json
channels:
  call:
    address: gridparley/v1/{site}/down/call/{sender}
    parameters:
      site:
        description: The scenario's name, percent-encoded.
      sender:
        description: The agent that publishes.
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
        description: The agent that publishes.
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
        description: The agent that publishes.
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
        description: The agent that publishes.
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
        description: The agent that publishes.
    messages:
      schedule:
        summary: 'A child''s answer to an offer: the power that it would take at those prices.'
        payload:
          $ref: schemas/schedule.json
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
