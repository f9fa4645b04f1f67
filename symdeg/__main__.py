from symdeg.cli import main

main()
