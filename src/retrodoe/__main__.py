from retrodoe.cli import main

main()
