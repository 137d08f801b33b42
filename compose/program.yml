# Not an overlay: what every container of our program has in common. A service takes it with
#   extends: {file: compose/program.yml, service: program}
services:
  program:
    # The service `scenario` builds it, so every other service must start after that one.
    image: ${COMPOSE_PROJECT_NAME:-dpos}-program
    pull_policy: never
    environment:
      # With postgres.yml the standby answers to this name too.
      DPOS_MVNO: mvno:50051
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
