from mvno_server.cli import main

main()
