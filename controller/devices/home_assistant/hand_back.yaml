blueprint:
  name: "Cellward: hand the battery back"
  description: >-
    Gives the battery back to its own control when Cellward goes silent, and before Home Assistant shuts
    down. Cellward's heartbeats say how, with your own settings, so there is nothing to fill in. Cellward
    sends no command unless this automation answers it.
  domain: automation
  homeassistant:
    min_version: 2024.10.0
  input:
    after_restart:
      name: After a crash (optional)
      description: >-
        Home Assistant forgets the last heartbeat when it crashes or loses power. These actions run when it
        has started and Cellward has sent no command for five minutes. Put your inverter into its normal
        mode here.
      default: []
      selector:
        action:

# Each heartbeat starts a run, which ends at the next heartbeat or hands back.
mode: parallel
max: 25
trace:
  stored_traces: 2

triggers:
  - { id: heartbeat, trigger: event, event_type: cellward_heartbeat }
  - { id: check, trigger: event, event_type: cellward_check }
  - { id: shutdown, trigger: homeassistant, event: shutdown }
  - { id: start, trigger: homeassistant, event: start }

actions:
  - choose:
      - conditions: "{{ trigger.id in ['heartbeat', 'check'] }}"
        sequence:
          - variables:
              site: "{{ trigger.event.data.site }}"
              calls: "{{ trigger.event.data.get('hand_back', []) }}"
          - event: cellward_watchdog
            event_data: { state: alive, version: 1, proof: "{{ trigger.event.data.proof }}" }
          - condition: "{{ calls | count > 0 }}"
          - wait_for_trigger:
              - { id: heard, trigger: event, event_type: cellward_heartbeat, event_data: { site: "{{ site }}" } }
              - { id: stopping, trigger: event, event_type: cellward_watchdog, event_data: { state: stopping } }
            timeout: "{{ trigger.event.data.after_s }}"
          - condition: "{{ wait.trigger is none or wait.trigger.id == 'stopping' }}"
          - repeat:
              for_each: "{{ calls }}"
              sequence:
                - action: "{{ repeat.item.action }}"
                  data: "{{ repeat.item.data }}"
                  continue_on_error: true
          - event: cellward_watchdog
            event_data: { state: handed_back }
          - action: persistent_notification.create
            data:
              notification_id: "{{ site }}"
              title: Cellward went silent
              message: The battery was told to go back to its own control at {{ now().strftime('%H:%M on %d %B') }}.

      # Home Assistant waits for this run before it stops its integrations.
      - conditions: "{{ trigger.id == 'shutdown' }}"
        sequence:
          - event: cellward_watchdog
            event_data: { state: stopping }
          - condition: "{{ this.attributes.current > 0 }}"
          - wait_template: "{{ state_attr(this.entity_id, 'current') <= 1 }}"
            timeout: 15

      - conditions: "{{ trigger.id == 'start' }}"
        sequence:
          - wait_for_trigger:
              - { trigger: event, event_type: cellward_heartbeat }
              - { trigger: event, event_type: cellward_watchdog, event_data: { state: stopping } }
            timeout: 300
          - condition: "{{ wait.trigger is none }}"
          - sequence: !input after_restart
