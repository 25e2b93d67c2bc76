from thriftyweb.cli import main

main()
