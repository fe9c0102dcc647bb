from pyomo_buyin.cli.app import main

if __name__ == "__main__":
    main()
